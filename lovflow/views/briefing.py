"""Describes an object's result in plain words, for a reader who is no specialist."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from lovflow.formats.names import full_name
from lovflow.formats.text import printable
from lovflow.orbits import size
from lovflow.orbits.constants import YEAR_D
from lovflow.orbits.elements import from_icrf, to_icrf
from lovflow.orbits.timescales import days_between, mjd_to_datetime, tdb_to_utc, utc_date
from lovflow.risk import hazard
from lovflow.risk.dates import cluster_dates
from lovflow.store.entries import is_ranged
from lovflow.tables.codes import Target
from lovflow.tables.registry import label
from lovflow.tables.rows import Rows
from lovflow.views.records import Record

_OWN_FIT = "lovflow, from "  # how the credit of an orbit that lovflow has fitted begins
_LARGE = ((1e12, "trillion"), (1e9, "billion"), (1e6, "million"))
_LOST_ARCMIN = 120.0  # an object that needs a wider field than this is not found by pointing at it
_SHALLOW_IP = 1e-4  # an impactor that is likelier than this would be near the top of a risk list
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
    if count >= 1e6:
        amount, word = next((count / unit, word) for unit, word in _LARGE if count >= unit)
        return f"1 in {float(f'{amount:.2g}'):,.10g} {word}"
    return f"1 in {count:,.0f}" if count >= 10 else f"1 in {count:.1f}".removesuffix(".0")


def chance(ip: float) -> str:
    """Format a probability as odds, and also in percent if it is large enough for that to be read."""
    return f"{odds(ip)} ({100 * ip:.2g} %)" if 1e-4 <= ip < 0.5 else odds(ip)


class Fact(NamedTuple):
    """A named value, as text, for the report's lists of facts."""

    name: str
    value: str
    guess: str = ""  # what it was guessed from; empty if it was given or computed


def _length(km: float) -> str:
    return f"{float(f'{km:.2g}'):g} km" if km >= 1 else f"{float(f'{1000 * km:.2g}'):g} m"


def _energy(mt: float) -> str:
    amount, unit = (mt, "megatons") if mt >= 1 else (1000 * mt, "kilotons")
    return f"{float(f'{amount:.2g}'):,.10g} {unit} of TNT"


def _all_dates(count: int) -> str:
    return "both dates" if count == 2 else f"all {count:,} dates"


def short_size(summary: Mapping[str, Any]) -> str:
    """Return an object's size for a list, with ~ if it is guessed from the brightness."""
    if summary.get("diameter_km") is None:
        return "unknown"
    return "~" * bool(summary.get("diameter_guessed", True)) + _length(summary["diameter_km"])


class Risk(NamedTuple):
    """The likeliest date of an impact on one body. The last fields are those of that date's likeliest impactor."""

    body: str
    is_past: bool
    total_ip: float  # of all dates
    dates: int
    ip: float  # of the likeliest date
    impactor: int
    time: str
    speed_km_s: float
    energy_mt: float
    palermo: float
    torino: float

    @staticmethod
    def of(body: str, rows: Rows) -> "Risk":
        """Group some impactors of one body by date, and return the likeliest date."""
        date = cluster_dates(rows["mjd_tdb"])
        sums = np.bincount(date, rows["ip"])
        row = rows[int(np.where(date == sums.argmax(), rows["ip"], -1).argmax())]
        time = str(mjd_to_datetime(tdb_to_utc(row["mjd_tdb"])))
        total_ip, ip = (min(1.0, float(each)) for each in (sums.sum(), sums.max()))
        figures = (float(row[name]) for name in ("speed_km_s", "energy_mt", "palermo", "torino"))
        return Risk(body, bool(row["past"]), total_ip, len(sums), ip, int(row["impactor"]), time, *figures)

    @property
    def date(self) -> str:
        return self.time[:10]

    @property
    def odds(self) -> str:
        return odds(self.total_ip)

    @property
    def facts(self) -> list[Fact]:
        facts = [Fact("When", f"{self.date}, at about {self.time[11:16]} UTC"), Fact("Chance", chance(self.ip))]
        if self.dates > 1:
            facts.append(Fact(_all_dates(self.dates).capitalize(), chance(self.total_ip)))
        facts.append(Fact("Speed at impact", f"{self.speed_km_s:.1f} km/s"))
        if math.isfinite(self.energy_mt):
            facts.append(Fact("Energy", f"{_energy(self.energy_mt)}, if its mass is as below"))
        facts += [Fact("Palermo scale", f"{self.palermo:.2f}")] if math.isfinite(self.palermo) else []
        return facts + ([Fact("Torino scale", f"{self.torino:.0f}")] if math.isfinite(self.torino) else [])


def risks_of(impactors: Rows) -> dict[str, Risk]:
    """Return the risk for each body that can be hit, the likelier first.

    Past impactors count only if nothing is to come and they were more likely than not.
    """
    risks = []
    for body in (Target.EARTH, Target.MOON) if len(impactors) else ():
        own = impactors[(impactors["body"] == body) & (impactors["ip"] > 0)]
        if len(rows := own[~own["past"]]) or len(rows := own if own["ip"].sum() >= 0.5 else own[:0]):
            risks.append(Risk.of(label(body), rows))
    return {risk.body: risk for risk in sorted(risks, key=lambda risk: -risk.total_ip)}


def _whether(attrs: dict[str, Any], risks: Mapping[str, Risk], *, has_past: bool) -> str:
    """Return the sentence that says whether the object can hit the Earth or the Moon."""
    name, until, earth = printable(full_name(attrs["object"])), attrs["settings"]["until"], risks.get("Earth")
    can_hit_moon = "Moon" in risks and not risks["Moon"].is_past
    if earth and earth.is_past:
        return f"{name} was on course to hit the Earth before {attrs['settings']['as_of']}."
    if earth and earth.total_ip >= _CERTAIN_IP:
        return f"{name} is all but certain to hit the Earth."
    if earth:
        return f"{name} can hit the {' or the '.join(risks) if can_hit_moon else 'Earth'}."
    if days_between(attrs["settings"]["as_of"], until) <= 0:
        return f"Whether {name} can hit the Earth is unknown, since the search went only up to {until}."
    but = ", but it can hit the Moon" * can_hit_moon
    if attrs["summary"]["complete_ip"] is None:
        return f"Whether {name} can hit the Earth is unknown, since the search did not cover all its orbits{but}."
    return f"No {'coming ' * has_past}impact of {name} on the Earth was found up to {until}{but}."


def _when(risk: Risk, until: str) -> str:
    """Return the sentence that gives the likeliest date of an impact on one body, and its chance."""
    verb = "the date was" if risk.is_past else f"the {'likeliest ' * (risk.dates > 1)}date is"
    is_more = odds(risk.total_ip) != odds(risk.ip)
    others = f"; {_all_dates(risk.dates)} up to {until} together have {chance(risk.total_ip)}" * is_more
    return f"For the {risk.body}, {verb} {risk.date}, with a chance of {chance(risk.ip)}{others}."


def _depth(complete_ip: float | None) -> str:
    if complete_ip is None:
        return "No impact was met, but that proves nothing."
    return f"The search looked for chances down to {odds(complete_ip)}, and a smaller one may remain."


class Data(NamedTuple):
    """A description of the observations or the orbit that a result is based on."""

    sentence: str
    date: str  # the day of the last observation if that is known, and otherwise of the epoch
    is_observed: bool

    @staticmethod
    def of(solution: Mapping[str, Any]) -> "Data":
        """Describe a solution, which has the values of a row of the table `history`."""
        credit, last = printable(solution["credit"] or ""), solution["last_observed"]
        if credit.startswith(_OWN_FIT) and last:
            return Data(f"This rests on {credit.removeprefix(_OWN_FIT)}.", last, True)
        epoch = utc_date(solution["epoch_mjd_tdb"])
        start = f"This rests on an orbit with the epoch {epoch}{f' ({credit})' * bool(credit)}"
        if last:
            return Data(f"{start}, from observations up to {last}.", last, True)
        return Data(f"{start}, and the date of its last observation is not recorded.", epoch, False)

    def warning(self, as_of: str, *, can_hit: bool) -> str | None:
        """Return a warning if the data are more than `_OLD_D` days old on the date `as_of`, and otherwise None."""
        if (age_d := days_between(self.date, as_of)) <= _OLD_D:
            return None
        age = f"{age_d / YEAR_D:.1f} years" if age_d > YEAR_D else f"{age_d:.0f} days"
        what = "last observation" if self.is_observed else "epoch"
        old = f"The orbit is old: its {what} is from {self.date}, {age} before {as_of[:10]}."
        if not can_hit:
            return f"{old} A newer one may exist."
        return (
            f"{old} If the object has been seen since, those observations may have changed these chances or ruled "
            "them out. If it has not, it is out of reach or lost, and they stand until it is found."
        )


def doubt(attrs: dict[str, Any]) -> str:
    """Return a sentence on why a result's chances are not firm, or nothing if they are."""
    complete_ip = attrs["summary"]["complete_ip"]
    if is_ranged(attrs):
        return "It was observed so briefly that these figures depend on assumptions about asteroids' orbits."
    if complete_ip is None:
        return "The search did not cover all its orbits, so it may have missed an impact."
    if complete_ip > _SHALLOW_IP:
        return f"The search may have missed an impact with a chance of up to {odds(complete_ip)}."
    return ""


def opening(attrs: dict[str, Any], risks: Mapping[str, Risk], data: Data, *, has_past: bool) -> list[str]:
    """Return the report's opening sentences: whether the object can hit, when and how likely, and on what data."""
    dates = [_when(risk, attrs["settings"]["until"]) for risk in risks.values()]
    chances = [*dates, doubt(attrs)] if dates else [_depth(attrs["summary"]["complete_ip"])]
    return [_whether(attrs, risks, has_past=has_past), *filter(None, chances), data.sentence]


def diameter_km_if_it_hits(attrs: dict[str, Any], risks: Mapping[str, Risk]) -> float | None:
    """Return the size of a ranged object on the orbits that hit, or None if its size does not depend on the orbit.

    An orbit that hits is nearer than the rest, so at the observed brightness the object is smaller. The energy of the
    impactor has its own mass in it.
    """
    leading = next(iter(risks.values()), None)
    if not (leading and leading.energy_mt > 0 and is_ranged(attrs)) or attrs["tables"]["orbit"].get("size_is_given"):
        return None
    mass_kg = leading.energy_mt / float(hazard.energy_mt(1.0, leading.speed_km_s))
    return float((mass_kg / size.mass_kg(1.0)) ** (1 / 3))


def physical_facts(solution: Mapping[str, Any], attrs: dict[str, Any], risks: Mapping[str, Risk]) -> list[Fact]:
    """Return the object's size and mass."""
    h_mag, diameter_km, mass_kg = (float(np.array(solution[key], float)) for key in ("h_mag", "diameter_km", "mass_kg"))
    of_hit = ""
    if hitting_km := diameter_km_if_it_hits(attrs, risks):
        diameter_km, mass_kg, of_hit = hitting_km, size.mass_kg(hitting_km), ", if it hits"
        h_mag = 5 * math.log10(size.diameter_km(0.0) / diameter_km)
    facts = [Fact("Size", "unknown: the input gives no brightness and no size")]
    if size.is_guessed(h_mag, diameter_km):
        most, least = (_length(diameter_km * math.sqrt(size.ALBEDO / albedo)) for albedo in _ALBEDOS)
        how = f"from the brightness (H = {h_mag:.1f}) and an albedo of {size.ALBEDO}; {least} to {most} would fit too"
        facts = [Fact("Size", _length(diameter_km) + of_hit, how)]
    elif math.isfinite(diameter_km):
        facts = [Fact("Size", f"{_length(diameter_km)}, as the input gives it")]
    if math.isfinite(mass_kg):
        is_guessed = math.isclose(mass_kg, size.mass_kg(diameter_km))
        of_mass = f"from the size and a density of {size.DENSITY_KG_M3:,.0f} kg/m³, and uncertain severalfold"
        facts.append(
            Fact("Mass", f"{mass_kg:.2g} kg{', as the input gives it' * (not is_guessed)}", of_mass * is_guessed)
        )
    return facts


def orbit_facts(solution: Mapping[str, Any], moid: str | None) -> list[Fact]:
    """Return the nominal orbit's epoch, elements, range of distance from the Sun, period, and any MOID."""
    epoch_mjd_tdb = solution["epoch_mjd_tdb"]
    state = to_icrf(solution["element_set"], np.asarray(solution["elements"]), epoch_mjd_tdb)
    q_au, e, i_deg = from_icrf("cometary", state, epoch_mjd_tdb)[:3]
    guess = "from one orbit among very different ones that fit" * (solution["method"] == "ranging")
    shape = f"a = {q_au / (1 - e):.4f} au, " * bool(e < 1) + f"e = {e:.4f}, i = {i_deg:.2f}°"
    reach = f"{q_au:.3f} to {q_au * (1 + e) / (1 - e):.3f} au" if e < 1 else f"at least {q_au:.3f} au"
    period = f"{(q_au / (1 - e)) ** 1.5:.2f} years" if e < 1 else "none: it is not bound to the Sun"
    values = {"Elements": shape, "From the Sun": reach, "Period": period} | ({"MOID": moid} if moid else {})
    return [Fact("Epoch", utc_date(epoch_mjd_tdb)), *(Fact(name, value, guess) for name, value in values.items())]


def _field(arcmin: float) -> str:
    amount, unit = (
        (arcmin / 60, "degrees")
        if arcmin > 120
        else (arcmin, "arcminutes")
        if arcmin > 2
        else (60 * arcmin, "arcseconds")
    )
    return f"{float(f'{min(amount, 360):.2g}'):g} {unit}"


def window_sentences(whole: Record | None, own: Record | None, limit_mag: float, end: str) -> list[str]:
    """Describe the next window of an object, and that of its likeliest impactor if the object is lost or has none."""

    def span(row: Record) -> str:
        return (
            f"from {row['start'][:10]} to {row['end'][:10]}, best on {row['time'][:10]} at magnitude {row['v_mag']:.1f}"
        )

    is_lost = whole is not None and not (whole["field_arcmin"] or math.inf) < _LOST_ARCMIN
    if whole is None:
        why = f"it stays fainter than magnitude {limit_mag:g}, or too near the Sun"
        said = [f"On its best orbit {why}, at least until {end}."]
    elif is_lost:
        said = [f"On its best orbit it is within reach {span(whole)}. But it is lost, as it may be degrees from there."]
    else:
        said = [
            f"It is within reach {span(whole)}. Its place is then known to within {_field(whole['field_arcmin'] / 2)}."
        ]
    if own and own["field_arcmin"] and (whole is None or is_lost):
        said.append(
            f"If it is on course for its likeliest impact, it is within reach {span(own)}, in a field of "
            f"{_field(own['field_arcmin'])}. A deep image of that field can confirm that impact or rule it out."
        )
    return said


def target_phrase(row: Record) -> str:
    """Describe an object's row in the priority list, without its name."""
    days = (
        "a year or more"
        if row["days_left"] >= 365
        else f"{row['days_left']:.0f} more day{'s' * (row['days_left'] > 1)}"
    )
    subject = "it is" if row["impactor"] < 0 else "it is lost, but if it is on course to hit, it is"
    return f"{subject} at magnitude {row['v_mag']:.1f}, and within reach for {days}."
