"""The labels that tables hold. Zero always means "not computed", which is what an unwritten store reads as."""

from enum import IntEnum


class Status(IntEnum):
    """The state of an object's result in a store."""

    NOT_COMPUTED = 0
    COMPLETE = 1
    FAILED = 2
    DAMAGED = 3
    OUTDATED = 4


class Target(IntEnum):
    """The body that an orbit approaches or hits, numbered as in `lovflow.dynamics.model.PLANETS`."""

    NOT_COMPUTED = 0
    EARTH = 1
    MOON = 2


class Layer(IntEnum):
    """The part of the search that produced a row: the sweep, or one of the densifications that follow it.

    The store calls it `origin` for a point or a return and `found_by` for an impactor. The option `--densify` names
    the last layer of a run: `off`, `paper` or `adaptive`.
    """

    NOT_COMPUTED = 0
    SWEEP = 1
    DENSIFICATION = 2  # as in the paper
    ADAPTIVE = 3
    COUNT = 4  # only for an impactor that a count of random orbits found far beside the LOV of a very short arc
    RANGING = 5  # only for an impactor that ranging's weighted samples found; there is then no LOV
    FULL_SPACE = 6  # only for an impactor beside the LOV, to which a near miss was corrected


class Attempt(IntEnum):
    """The rule by which densification chose a new point on the LOV."""

    NOT_COMPUTED = 0
    FIRST = 1
    SECOND = 2
    SUBDIVISION = 3
    RIM = 4  # towards the edge of the target plane; everywhere else, "rim" means the edge of the cross section
    SCOUT = 5


class Shape(IntEnum):
    """The class of a piece of a return, which decides how it is searched for a minimum of distance.

    The first seven are the classes of intervals of Milani et al. (2005). `HEAD`, `TAIL` and `SINGLETON` are the open
    ends of a return. `IMPACTING_RUN` and `NEAR_RIM` are single points, which become candidates without a search.
    """

    NOT_COMPUTED = 0
    NO_EXTREMUM = 1
    SIMPLE_MINIMUM = 2
    SIMPLE_MAXIMUM = 3
    ENTANGLED = 4
    INTERRUPTED_MINIMUM = 5
    INTERRUPTED_MAXIMUM = 6
    INTERRUPTED_FAILED = 7
    HEAD = 8
    TAIL = 9
    SINGLETON = 10
    IMPACTING_RUN = 11
    NEAR_RIM = 12  # the trace is nearest to the rim here, only because the focused radius changes


class Method(IntEnum):
    """The method that ended the search for a minimum of distance."""

    NOT_COMPUTED = 0
    REGULA_FALSI = 1
    BISECTION = 2
    NEWTON = 3
    SECOND_CROSSING = 4
    NODE = 5


class Outcome(IntEnum):
    """The outcome of an interval, of a search for a minimum, or of a return.

    If a return's intervals and searches have different outcomes, the return takes the one that is listed last here.
    """

    NOT_COMPUTED = 0
    END_OF_RETURN = 1  # no interval starts at this point
    TOO_FAR = 2  # the orbits, or the trace, pass too far away
    NO_MINIMUM = 3  # the distance has no minimum here
    MISS = 4  # a minimum was found, and it is outside the cross section
    BELOW_FLOOR = 5  # not resolved, but too improbable to hold an impactor above the floor
    SPURIOUS = 6  # the linear model touches the target, but only an implausible orbit would
    CANDIDATE = 7  # waits for the assessment
    UNRESOLVED = 8  # the trace could come close, and its shape or its minimum stays unknown
    DUPLICATE = 9  # an impactor that is listed through another minimum
    IMPACTOR = 10
    DENSIFIED = 11  # a return that has been replaced by its densified parts


class Integral(IntEnum):
    """How an impact probability was obtained."""

    NOT_COMPUTED = 0
    RIM_TO_RIM = 1
    LINEARISED = 2
    ALONG_TRACE = 3  # only in stores that earlier releases wrote
    IMPORTANCE_SAMPLING = 4
