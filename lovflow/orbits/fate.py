"""How the propagation of an orbit ends."""

from enum import IntEnum


class Fate(IntEnum):
    """How a propagation ended. Zero is what an unwritten store holds."""

    NOT_COMPUTED = 0
    COMPLETED = 1
    HIT_EARTH = 2
    HIT_MOON = 3
    HIT_SUN = 4
    HIT_PLANET = 5
    ESCAPED = 6  # unbound and outbound beyond ESCAPE_AU
    STALLED = 7  # too many or too short steps, as in a long capture
    NO_ORBIT = 8  # no orbit to start from, as at a hyperbolic tip of a line in equinoctial elements
