"""The paths of the 16 perturbing asteroids, integrated from their states at one date.

They do not attract each other here. That leaves them within 0.0002 au of JPL's paths for a century either way, and
within 0.002 au up to 2650. A millennium takes about a second, so the paths are kept in memory and not on disk.
"""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from lovflow.dynamics import native
from lovflow.dynamics.ephemeris import body_states
from lovflow.dynamics.launch import Launch
from lovflow.dynamics.model import ASTEROIDS, Body, ForceModel
from lovflow.dynamics.spk import Records
from lovflow.dynamics.table import ASTEROID_EPOCH_MJD_TDB, MARGIN_D, coverage_mjd_tdb, load_planets
from lovflow.orbits.constants import Floats
from lovflow.orbits.solution import VECTOR_SIZE

# Heliocentric ICRF states in au and au/day, at ASTEROID_EPOCH_MJD_TDB. They are from JPL's sb441-n16 (Farnocchia 2021).
_STATES = {
    1: (2.35918745213, -1.40577534398, -1.14323838267, 0.0056777313990, 0.0073773434157, 0.0023212215485),
    2: (0.91971927877, -3.18307511713, 0.56599423708, 0.0081653485673, 0.0013911981048, -0.0008491454266),
    3: (-2.96128227381, -0.70259351722, -0.01275954490, 0.0001022054720, -0.0089862421548, -0.0016932944221),
    4: (2.32179229188, 0.82106481777, 0.02327014562, -0.0025358608958, 0.0095620213834, 0.0041413027550),
    7: (-2.39042146810, -1.45440489959, -0.84646324054, 0.0046391739556, -0.0071268323928, -0.0024655609263),
    10: (-2.70955584022, 1.35440490457, 0.41846125292, -0.0035676523461, -0.0083851560215, -0.0040459638367),
    15: (1.90131117745, 0.65519238607, 0.76044307204, -0.0056329503364, 0.0105792721199, 0.0044367102255),
    16: (0.82479075899, 2.37042360796, 0.87429811595, -0.0100663104886, 0.0040868271528, 0.0018367854754),
    31: (1.85727412440, -1.87381755464, -2.59939444695, 0.0061418428974, 0.0045788628249, 0.0027089859866),
    52: (-1.56255541258, 2.10511212053, 0.88274807978, -0.0090247431598, -0.0059826514354, -0.0010566512211),
    65: (3.03876764057, -1.21102394257, -0.52843710651, 0.0047333407724, 0.0078879662540, 0.0027717935306),
    87: (-2.32345151379, -2.56175271194, -0.80820629836, 0.0071375049720, -0.0042195314370, -0.0035828257966),
    88: (-0.73318807836, 2.81815719931, 1.18475092987, -0.0088891412631, -0.0008504026815, -0.0012617073340),
    107: (-0.57614914871, -3.52011649511, -0.83303943584, 0.0085804231204, -0.0016615570994, -0.0005965610904),
    511: (-2.67185289564, -2.23749980842, 0.01549869360, 0.0039882033232, -0.0069524011785, -0.0034669917378),
    704: (-1.95124089455, -2.16671224085, -1.75458209666, 0.0072135022983, -0.0050077381664, -0.0000402481608),
}
_RECORD_D, _TERMS = 128.0, 8  # a record spans about a tenth of a revolution, and 8 terms fit that to a few km
# So many records are integrated at once. The blocks have fixed dates, so a path does not depend on the span asked for.
_BLOCK_RECORDS = 64
_BLOCK_D = _BLOCK_RECORDS * _RECORD_D
_NODES = chebyshev.chebpts1(_TERMS)


def _heliocentric(planets: ForceModel, epoch_mjd_tdb: float, states: Floats, mjd_tdb: Floats) -> Floats:
    """Propagate heliocentric states (n, 6) to m dates on either side of the epoch, and return them as (n, m, 6).

    It calls the kernel directly, since `propagation` needs this module to load its table of bodies.
    """
    barycentric = states + body_states(planets, "Sun", np.array([epoch_mjd_tdb]))
    vectors, zero = np.pad(barycentric, ((0, 0), (0, VECTOR_SIZE - 6)))[:, None], np.zeros(len(states))
    reached = np.empty((len(states), len(mjd_tdb), 6))
    for direction, side in ((1, mjd_tdb >= epoch_mjd_tdb), (-1, mjd_tdb < epoch_mjd_tdb)):
        dates = np.flatnonzero(side)[np.argsort(direction * mjd_tdb[side])]
        if len(dates):
            track_d = direction * (mjd_tdb[dates] - epoch_mjd_tdb)
            end_d = zero + track_d[-1]
            launch = Launch(epoch_mjd_tdb, direction, vectors, zero, end_d, end_d, track_d)
            reached[:, dates] = native.propagate_launch(
                load_planets(planets, *launch.span_mjd_tdb), planets, launch
            ).tracks[:, :, 0]
    return reached - body_states(planets, "Sun", mjd_tdb)


@cache
def _states_at_border(planets: ForceModel, border: int) -> Floats:
    """Return the asteroids' heliocentric states (16, 6) at `border` whole blocks after the epoch, or before it."""
    if not border:
        return np.array([_STATES[number] for number in ASTEROIDS])
    inner = border - int(np.sign(border))
    start, end = ASTEROID_EPOCH_MJD_TDB + _BLOCK_D * np.array([inner, border])
    return _heliocentric(planets, start, _states_at_border(planets, inner), np.array([end]))[:, 0]


@cache
def _block(planets: ForceModel, block: int) -> Floats:
    """Integrate the asteroids over one block, and return their Chebyshev coefficients (asteroids, records, terms, 3).

    The integrator cannot reach the very ends of the planets' ephemeris, so records there extrapolate the nearest part
    of the path that it can reach.
    """
    first, last = coverage_mjd_tdb(planets)
    starts = ASTEROID_EPOCH_MJD_TDB + _BLOCK_D * block + _RECORD_D * np.arange(_BLOCK_RECORDS)[:, None]
    starts = np.clip(starts, first - _RECORD_D, last)  # those farther out are never read
    times = np.clip(starts, first + MARGIN_D, last - MARGIN_D - _RECORD_D) + _RECORD_D * (_NODES + 1) / 2
    reached = (np.array([first + MARGIN_D, last - MARGIN_D]) - ASTEROID_EPOCH_MJD_TDB) / _BLOCK_D
    border = int(np.clip(block + (block < 0), *np.trunc(reached)))
    for between in range(0, border, 1 if border > 0 else -1):  # in turn, which keeps the recursion shallow
        _states_at_border(planets, between)
    epoch, states = ASTEROID_EPOCH_MJD_TDB + _BLOCK_D * border, _states_at_border(planets, border)
    positions = _heliocentric(planets, epoch, states, times.ravel())[..., :3].reshape(len(states), *times.shape, 3)
    basis = chebyshev.chebvander(2 * (times - starts) / _RECORD_D - 1, _TERMS - 1)
    return np.asarray(np.linalg.solve(basis, positions), float)


def read_records(planets: ForceModel, bodies: Sequence[Body], first_mjd: float, last_mjd: float) -> list[Records]:
    """Return the Chebyshev records of some asteroids between two dates, integrated under the forces of `planets`."""
    first, last = ((mjd_tdb - ASTEROID_EPOCH_MJD_TDB) / _BLOCK_D for mjd_tdb in (first_mjd, last_mjd))
    blocks = range(math.floor(first), math.ceil(last))
    each = dict(zip(ASTEROIDS.values(), np.hstack([_block(planets, block) for block in blocks]), strict=True))
    return [Records(ASTEROID_EPOCH_MJD_TDB + _BLOCK_D * blocks[0], _RECORD_D, each[body]) for body in bodies]
