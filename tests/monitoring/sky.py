"""Simulated objects, and a centre on loopback that serves them as JPL, Scout and ESA do."""

from dataclasses import replace

import numpy as np

import lovflow
from lovflow.formats.designations import spaced
from lovflow.formats.oef import write_oef
from lovflow.formats.toml import write_toml
from lovflow.orbits.elements import from_icrf, jacobian
from tests.formats.mock_services import ESA, SBDB, SENTRY, Reply
from tests.helpers import YR4

JPL_LIST, SCOUT = "/jpl/sbdb_query.api", "/jpl/scout.api"
# Runs of a third of a second, in which 2024 YR4 still has its impactors of 2032.
QUICK = lovflow.Settings(until="2033", points_per_side=10, densify="off", asteroids=False, yarkovsky="off")
QUICK_OPTIONS = "--until 2033 --points-per-side 10 --densify off --no-asteroids --yarkovsky off --workers 1 --quiet"
_JANUARY = lovflow.read(YR4)


def risky(name, sigma=0.0, scale=1.0, **changes):
    """2024 YR4 as it was known in January 2025, with an IP of 0.95 %, which rises to 1.7 % at `sigma` = 1.

    The orbit is moved along its line of variations, and its uncertainty is scaled.
    """
    covariance, errors = _JANUARY.covariance, np.sqrt(np.diag(_JANUARY.covariance))
    along = covariance[0] / errors[0]
    moved = {"elements": _JANUARY.elements + sigma * along, "covariance": covariance * scale**2}
    return replace(_JANUARY, name=name, **moved | changes)


def harmless(name, number=0, **changes):
    """The same orbit, a third of a revolution further on."""
    return replace(risky(name, **changes), elements=_JANUARY.elements + np.eye(6)[5] * (120 + number))


def put(folder, *orbits):
    folder.mkdir(exist_ok=True)
    for orbit in orbits:
        (folder / f"{orbit.name}.toml").write_text(write_toml(orbit))
    return folder


def monitor(inputs, store, as_of, settings=QUICK, **options):
    return lovflow.monitor(inputs, store, settings, as_of=as_of, workers=1, **options)


def told(report, table, *columns):
    return list(zip(*(report[table][column].values.tolist() for column in columns), strict=True))


def as_sbdb(orbit, orbit_id, full_name):
    elements = from_icrf("cometary", orbit.vector[:6], orbit.epoch_mjd_tdb)
    own, other = (
        jacobian(orbit.element_set, orbit.elements, orbit.epoch_mjd_tdb),
        jacobian("cometary", elements, orbit.epoch_mjd_tdb),
    )
    change = np.linalg.solve(other, own)
    labels, covariance = ["q", "e", "i", "node", "peri", "tp"], change @ orbit.covariance @ change.T
    values = [*elements[:5], elements[5] + 2400000.5]
    epoch = repr(orbit.epoch_mjd_tdb + 2400000.5)
    solution = {
        "epoch": epoch,
        "orbit_id": str(orbit_id),
        "n_obs_used": orbit.observations,
        "elements": [
            {"label": key, "name": key, "value": repr(float(v))} for key, v in zip(labels, values, strict=True)
        ],
        "covariance": {"epoch": epoch, "labels": labels, "data": ((covariance + covariance.T) / 2).tolist()},
    }
    said = {"des": spaced(orbit.name), "fullname": full_name}
    return {"object": said, "orbit": solution, "phys_par": [{"name": "H", "value": str(orbit.h_mag)}]}


class Centre:
    """The objects of a centre. After any change, its lists and files are those of JPL and of ESA."""

    def __init__(self, mock):
        self.mock, self.objects, self.log, self.on_risk_list = mock, {}, [], set()

    def publish(self, *orbits, day="Feb 01", formerly=None):
        for orbit in orbits:
            orbit_id = self.objects.get(orbit.name, (0,))[0] + 1
            full_name = f"{orbit.name} ({spaced(formerly)})" if formerly else f"       ({spaced(orbit.name)})"
            self.objects[orbit.name] = orbit_id, full_name, formerly
            self.mock.reply(SBDB, Reply(as_sbdb(orbit, orbit_id, full_name)), des=spaced(orbit.name))
            self.mock.reply(ESA, Reply(write_oef(orbit)), file=f"{orbit.name}.eq0")
        self.log = [f"# Sat {day} 06:30:08 UTC 2025", *(self._line(orbit.name) for orbit in orbits), *self.log]
        self.objects.pop(formerly, None)
        self.serve_lists()

    def withdraw(self, name, answer=None):
        """Take an object off the lists. `answer` is what JPL gives for its name from now on."""
        del self.objects[name]
        self.mock.reply(SBDB, answer or Reply({"message": "specified object was not found"}), des=spaced(name))
        self.mock.reply(ESA, Reply(""), file=f"{name}.eq0")
        self.serve_lists()

    def _line(self, name):
        return f"{name:10}{self.objects[name][2] or 'Named'}" if name.isdecimal() else f"{'':10}{name}"

    def serve_lists(self, length=None, count=None):
        """Serve the lists, or only their first `length` objects. JPL's then says that it has `count` objects."""
        names = list(self.objects)[:length]
        rows = [[self.objects[name][1], 0, f"JPL {self.objects[name][0]}", spaced(name)] for name in names]
        fields = ["full_name", "spkid", "orbit_id", "pdes"]
        self.mock.reply(
            JPL_LIST, Reply({"fields": fields, "data": rows, "count": len(rows) if count is None else count})
        )
        self.mock.reply(SENTRY, Reply({"data": [{"des": spaced(name)} for name in sorted(self.on_risk_list)]}))
        self.mock.reply(ESA, Reply("\n".join(map(self._line, names))), file="allneo.lst")
        self.mock.reply(ESA, Reply("\n".join(self.log)), file="updated_nea.lst")

    def asked_for(self):
        """Return the objects that were asked for since the last call."""
        names = [
            each.parameters.get("des") or each.parameters.get("tdes") or each.parameters.get("file", "")
            for each in self.mock.requests
        ]
        self.mock.requests.clear()
        return [name.replace(" ", "").removesuffix(".eq0") for name in names if name and not name.endswith(".lst")]
