"""Describes an object's result in plain words, for a reader who is no specialist."""

import math
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from lovflow.analysis.moid import earth_moid_au
from lovflow.errors import InputError
from lovflow.formats.names import full_name
from lovflow.orbits import size
from lovflow.orbits.constants import YEAR_D
from lovflow.orbits.elements import from_icrf
from lovflow.orbits.timescales import parse_date, utc_date
from lovflow.risk.dates import cluster_dates
from lovflow.store.entries import is_ranged
from lovflow.views.records import Record

_CERTAIN_IP = 0.995  # above this, "1 in 1" would say too little
# Data older than this get a warning: an object on a risk list is mostly observed again within weeks, if it can be seen
# at all.
_OLD_D = 90
_ALBEDOS = (0.05, 0.25)  # most near-Earth asteroids lie between these


def odds(ip: float) -> str:
    """Format a probability as odds, like "1 in 106", with at most three significant digits."""
    if ip >= 0.5:
        return f"{100 * ip:.0f} in 100" if ip < _CERTAIN_IP else "over 99 in 100"
    count = float(f"{1 / ip:.3g}")
    return f"1 in {count:,.0f}" if count >= 10 else f"1 in {count:.1f}".removesuffix(".0")


def _chance(ip: float) -> str:
    return f"{odds(ip)} ({100 * ip:.2g} %)" if 1e-4 <= ip < 0.5 else odds(ip)


def likeliest_date(rows: list[Record]) -> tuple[str, float, int]:
    """Group impactors by date; return the likeliest date, its summed probability, and the number of dates."""
    ip, date = np.array([row["ip"] for row in rows]), cluster_dates(np.array([row["mjd_tdb"] for row in rows]))
    sums = np.bincount(date, ip)
    return rows[int(np.where(date == sums.argmax(), ip, -1).argmax())]["time"][:10], min(1.0, sums.max()), len(sums)


def _whether(attrs: dict[str, Any], earth: list[Record], past: list[Record], moon: list[Record]) -> str:
    """Return the sentence that says whether the object can hit the Earth or the Moon."""
    name, until, floor = full_name(attrs["object"]), attrs["settings"]["until"], attrs["summary"]["complete_ip"]
    if earth:
        is_certain = sum(row["ip"] for row in earth) >= _CERTAIN_IP
        also = ", and can hit the Moon" * bool(moon)
        return f"{name} {'is all but certain to' if is_certain else 'can'} hit the Earth{also}."
    if past and sum(row["ip"] for row in past) >= 0.5:
        return f"{name} was on course to hit the Earth before {attrs['settings']['as_of']}."
    if floor is None:
        return f"Whether {name} can hit the Earth is unresolved, since the search could not cover its possible orbits."
    but = ", but it can hit the Moon" * bool(moon)
    return f"No {'coming ' * bool(past)}impact of {name} on the Earth was found up to {until}{but}."


def _when(attrs: dict[str, Any], earth: list[Record], past: list[Record], moon: list[Record]) -> str:
    """Return the sentence that gives the likeliest date and its chance, or else how deep the search went."""
    complete_ip = attrs["summary"]["complete_ip"]
    is_over = not earth and sum(row["ip"] for row in past) >= 0.5
    if not (rows := earth or (past if is_over else moon)):
        if complete_ip is None:
            return "No impact was met, but that proves nothing."
        return f"The search looked for chances down to {odds(complete_ip)}, and a smaller one may remain."
    date, ip, dates = likeliest_date(rows)
    subject = (
        "The date was" if is_over else f"{'The' if earth else 'For the Moon, the'} {'likeliest ' * (dates > 1)}date is"
    )
    total = _chance(min(1.0, sum(row["ip"] for row in rows)))
    others = f"; all {dates:,} dates up to {attrs['settings']['until']} together have {total}" * (dates > 1)
    return f"{subject} {date}, with a chance of {_chance(ip)}{others}."


class Data(NamedTuple):
    """A description of the observations or the orbit that a result is based on."""

    sentence: str
    label: str  # a short form, for a title
    mjd_tdb: float  # the time of the last observation if that is known, and otherwise the epoch

    @staticmethod
    def of(tree: xr.DataTree) -> "Data":
        orbit = tree["orbit"]
        epoch, last = utc_date(float(orbit["epoch_mjd_tdb"])), orbit.attrs.get("last_observed")
        if "observations" in tree.children:
            kinds = [tree[name].to_dataset() for name in ("observations", "radar") if name in tree.children]
            times = np.concatenate([each.mjd_tdb.values[each.used.values] for each in kinds])
            first, last = utc_date(times.min()), utc_date(times.max())
            when = f"on {last}" if first == last else f"from {first} to {last}"
            return Data(
                f"This rests on {len(times):,} observations, made {when}.", f"observations up to {last}", times.max()
            )
        source = f" ({orbit.attrs['credit']})" if orbit.attrs["credit"] else ""
        start = f"This rests on an orbit with the epoch {epoch}{source}"
        if last:
            return Data(f"{start}, from observations up to {last}.", f"observations up to {last}", parse_date(last))
        unknown = f"{start}, and the date of its last observation is not recorded."
        return Data(unknown, f"an orbit of {epoch}", float(orbit["epoch_mjd_tdb"]))

    def warning(self, as_of: str) -> str | None:
        """Return a warning if the data are more than `_OLD_D` days old on the date `as_of`, and otherwise None."""
        if (age_d := parse_date(as_of) - self.mjd_tdb) <= _OLD_D:
            return None
        age = f"{age_d / YEAR_D:.1f} years" if age_d > YEAR_D else f"{age_d:.0f} days"
        return (
            f"The orbit is old: it goes back to {utc_date(self.mjd_tdb)}, {age} before {as_of}. Later observations may "
            "have changed these chances, or ruled them out. Fetch the object again."
        )


def by_kind(rows: list[Record]) -> tuple[list[Record], list[Record], list[Record]]:
    """Split impactors into future ones on the Earth, past ones on the Earth, and future ones on the Moon."""
    earth, past, moon = (
        [row for row in rows if (row["body"], row["past"]) == kind]
        for kind in (("Earth", False), ("Earth", True), ("Moon", False))
    )
    return earth, past, moon


def opening(attrs: dict[str, Any], rows: list[Record], data: Data) -> list[str]:
    """Return the report's opening sentences: whether the object can hit, when and how likely, and on what data."""
    return [_whether(attrs, *by_kind(rows)), _when(attrs, *by_kind(rows)), data.sentence]


class Fact(NamedTuple):
    """A named value, as text, for the report's lists of physical and orbital facts."""

    name: str
    value: str
    guess: str = ""  # what it was guessed from; empty if it was given or computed


def _length(km: float) -> str:
    return f"{float(f'{km:.2g}'):g} km" if km >= 1 else f"{float(f'{1000 * km:.2g}'):g} m"


def _energy(mt: float) -> str:
    amount, unit = (mt, "megatons") if mt >= 1 else (1000 * mt, "kilotons")
    return f"{float(f'{amount:.2g}'):,.10g} {unit} of TNT"


def physical_facts(tree: xr.DataTree, leading: Record | None) -> list[Fact]:
    """Return the object's size and mass, and the impact speed and energy of the `leading` impactor, if any."""
    h_mag, diameter_km, mass_kg = (float(tree["orbit"][name]) for name in ("h_mag", "diameter_km", "mass_kg"))
    if leading and is_ranged(tree.attrs) and not tree["orbit"].attrs.get("size_is_given"):
        # Use the H of the impactor's own sample. An orbit that hits is nearer than the rest, so at the observed
        # brightness the object is smaller.
        samples = tree["ranging"].to_dataset()
        h_mag = float(samples.h_mag[np.searchsorted(samples.va_index.values, leading["va_index"])])
        mass_kg = size.mass_kg(diameter_km := size.diameter_km(h_mag))
    facts, of_mass = [Fact("Size", "unknown: the input gives no brightness and no size")], ""
    if size.is_guessed(h_mag, diameter_km):
        most, least = (_length(diameter_km * math.sqrt(size.ALBEDO / albedo)) for albedo in _ALBEDOS)
        how = f"from the brightness (H = {h_mag:.1f}) and an albedo of {size.ALBEDO}; {least} to {most} would fit too"
        facts = [Fact("Size", _length(diameter_km), how)]
    elif math.isfinite(diameter_km):
        facts = [Fact("Size", f"{_length(diameter_km)}, as the input gives it")]
    if math.isfinite(mass_kg):
        is_guessed = math.isclose(mass_kg, size.mass_kg(diameter_km))
        of_mass = f"from the size and a density of {size.DENSITY_KG_M3:,.0f} kg/m³" * is_guessed
        facts.append(Fact("Mass", f"{mass_kg:.2g} kg{', as the input gives it' * (not is_guessed)}", of_mass))
    if leading:
        facts.append(Fact("Speed at impact", f"{leading['speed_km_s']:.1f} km/s, on the {leading['body']}"))
    if leading and leading["energy_mt"]:
        facts.append(
            Fact(
                "Energy", _energy(leading["energy_mt"]), "from that mass, and so uncertain severalfold" * bool(of_mass)
            )
        )
    return facts


def orbit_facts(tree: xr.DataTree) -> list[Fact]:
    """Return the nominal orbit's epoch, elements, range of distance from the Sun, period and MOID."""
    epoch_mjd_tdb, state = float(tree["orbit"]["epoch_mjd_tdb"]), np.array(tree["orbit"]["vector"])[:6]
    q_au, e, i_deg = from_icrf("cometary", state, epoch_mjd_tdb)[:3]
    guess = "from one orbit among very different ones that fit" * is_ranged(tree.attrs)
    shape = f"a = {q_au / (1 - e):.4f} au, " * bool(e < 1) + f"e = {e:.4f}, i = {i_deg:.2f}°"
    reach = f"{q_au:.3f} to {q_au * (1 + e) / (1 - e):.3f} au" if e < 1 else f"at least {q_au:.3f} au"
    period = f"{(q_au / (1 - e)) ** 1.5:.2f} years" if e < 1 else "none: it is not bound to the Sun"
    try:
        moid = f"{earth_moid_au(tree):.5f} au, the least distance between this orbit and the Earth's"
    except InputError:
        moid = "not computed: the epoch lies outside DE440"
    values = {"Elements": shape, "From the Sun": reach, "Period": period, "MOID": moid}
    return [Fact("Epoch", utc_date(epoch_mjd_tdb)), *(Fact(name, value, guess) for name, value in values.items())]
