"""Declare every table and variable of a store, once.

The row dtypes, the stored attributes and docs/variables.md are all made from these declarations.
"""

from enum import IntEnum
from typing import NamedTuple

from lovflow.orbits.fate import Fate
from lovflow.tables.codes import Attempt, Integral, Layer, Method, Outcome, Shape, Status, Target


class Variable(NamedTuple):
    """The declaration of one variable of a table."""

    long_name: str  # a noun phrase of at most 30 characters, which labels an axis in xarray's plots
    units: str
    description: str
    codes: type[IntEnum] | None = None  # stored as text, and as an integer under `<name>_code`
    dims: tuple[str, ...] = ()  # the dimensions that it has besides the table's own
    kind: str = "f8"  # NumPy's type of a variable without codes

    @property
    def is_text(self) -> bool:
        return self.units == _TEXT


class Table(NamedTuple):
    """The declaration of a table. `dim` is the dimension along its rows, or None if it has no rows."""

    description: str
    dim: str | None
    coordinates: tuple[str, ...]
    variables: dict[str, Variable]


def label(code: IntEnum) -> str:
    """Return the text under which a code is stored: its name in lower case, except for "Earth" and "Moon"."""
    return code.name.capitalize() if isinstance(code, Target) and code else code.name.lower()


_MJD, _RADII, _PER_SIGMA = "MJD (TDB)", "radii of the body", "radii of the body per sigma"
_TEXT = "text"
_VECTOR = ("slot",)


def _integer(long_name: str, description: str) -> Variable:
    return Variable(long_name, "1", description, kind="i4")


def _flag(long_name: str, description: str) -> Variable:
    return Variable(long_name, "1", description, kind="?")


_COMMON = {
    "va_index": Variable(
        "virtual asteroid index", "1", "place on the LOV as a real index; the virtual asteroids are 1, 2, ..."
    ),
    "sigma": Variable("LOV parameter σ", "1", "place along the LOV, in standard deviations from the nominal"),
    "mjd_tdb": Variable("time as MJD", _MJD, "time of record"),
    "time": Variable("date", "UTC", "the date of mjd_tdb, to the millisecond"),
    "body": Variable("target body", "1", "the body that is approached or hit", Target),
    "origin": Variable("layer of origin", "1", "the layer of the search that made the row", Layer),
    "shower": _integer("shower number", "number of the shower"),
    "return_id": _integer("return number", "row of `returns`; -1 for none"),
    "outcome": Variable("outcome", "1", "how the work on it ended", Outcome),
    "xi": Variable("target-plane ξ", _RADII, "ξ of the LOV point on the target plane, across the body's motion"),
    "zeta": Variable("target-plane ζ", _RADII, "ζ of the LOV point on the target plane, against the body's motion"),
    "stretching": Variable("stretching", _PER_SIGMA, "semi-major axis of the one-sigma ellipse on the target plane"),
    "lov_stretching": Variable(
        "stretching along the LOV", _PER_SIGMA, "length of the trace's derivative along the LOV"
    ),
    "width": Variable(
        "width on the target plane", _RADII, "semi-minor axis of the one-sigma ellipse on the target plane"
    ),
    "distance": Variable(
        "distance on the target plane", _RADII, "distance of the LOV point from the centre of the target plane"
    ),
    "focused_radius": Variable("focused radius", _RADII, "radius of the impact cross section on the target plane"),
    "v_infinity_km_s": Variable("speed at infinity", "km/s", "speed at infinity relative to the body; 0 when captured"),
    "sigma_in": Variable(
        "start of the σ interval",
        "1",
        "σ at which the impactor's interval of the LOV begins; for one found by `full_space`, the interval is on the "
        "line of its representative",
    ),
    "sigma_out": Variable("end of the σ interval", "1", "σ at which the impactor's interval of the LOV ends"),
    "in_mjd_tdb": Variable("arrival time at interval start", _MJD, "time at which the LOV's orbit at sigma_in arrives"),
    "out_mjd_tdb": Variable("arrival time at interval end", _MJD, "time at which the LOV's orbit at sigma_out arrives"),
    "bend": Variable(
        "bend of the trace",
        "1",
        "share by which the trace's tangent changes between a hit and the rims; infinite if an interval of hits does "
        "not end on the rim, and NaN for other intervals",
    ),
    "dxi_dsigma": Variable("derivative dξ/dσ", _PER_SIGMA, "derivative of ξ along the LOV"),
    "dzeta_dsigma": Variable("derivative dζ/dσ", _PER_SIGMA, "derivative of ζ along the LOV"),
    "impact": _flag("impact flag", "whether the orbit hits; the time is then that of meeting the body's sphere"),
    "gave_up": _flag("gave-up flag", "whether the work on it met a cap, a stalled propagation or a NaN"),
    "epoch_mjd_tdb": Variable("epoch", _MJD, "epoch of the orbit"),
    "range_au": Variable("range", "au", "distance from the observer at the epoch"),
    "range_rate_km_s": Variable(
        "range rate", "km/s", "rate of change of the range at the epoch; positive when receding"
    ),
    "region": _integer("region number", "number of the separate region of orbits that fit, by rising range"),
    "diameter_km": Variable("diameter", "km", "diameter as given, or from H at an albedo of 0.154"),
}


def _table(description: str, dim: str | None, coordinates: str, common: str, **own: Variable) -> Table:
    """Declare a table whose variables are some of `_COMMON` and those in `own`.

    `coordinates` and `common` are lists of names separated by blanks. Each name is taken from `_COMMON` unless `own`
    has it.
    """
    shared = {name: _COMMON[name] for name in f"{coordinates} {common}".split() if name not in own}
    variables = shared | own
    # Text is always a coordinate: xarray's `where` cannot mask it.
    labels = (name for name, variable in variables.items() if variable.codes or variable.is_text)
    return Table(description, dim, tuple(dict.fromkeys([*coordinates.split(), *labels])), variables)


TABLES = {
    "orbit": _table(
        "The solution and its LOV. A slot is one of six coordinates, then A1, A2, A3 and AMRAT. Ranging has no LOV: it "
        "gives an orbit in the middle of the samples, their covariance, and as the curve only that covariance's axes.",
        None,
        "",
        "epoch_mjd_tdb diameter_km",
        elements=Variable(
            "orbital elements",
            "au, day, degree",
            "heliocentric elements, of the set that the attribute element_set names",
            dims=("element",),
        ),
        covariance=Variable(
            "covariance",
            "those of the values",
            "covariance of the elements and of the parameters that the attribute solved names",
            dims=("row", "column"),
        ),
        covariance_repair=Variable(
            "size of the covariance repair",
            "1",
            "size of the negative eigenvalue of the correlation that was flipped, or 0",
        ),
        vector=Variable(
            "state and force parameters",
            "au, au/day, au/day², m²/kg",
            "heliocentric ICRF state, A1, A2, A3, AMRAT",
            dims=_VECTOR,
        ),
        h_mag=Variable("absolute magnitude H", "magnitude", "absolute magnitude"),
        mass_kg=Variable("mass", "kg", "mass as given, or from the diameter at 2600 kg/m³"),
        scattering_mjd_tdb=Variable(
            "time of scattering encounter",
            _MJD,
            "time of the encounter that gives the LOV its direction; NaN for the weak direction",
        ),
        curve_origin=Variable(
            "origin of the LOV",
            "as the attribute curve_coordinates",
            "the nominal orbit, in the coordinates of the LOV's curve",
            dims=_VECTOR,
        ),
        curve_sigma=Variable("σ of the spline node", "1", "LOV parameter of the spline's nodes", dims=("node",)),
        curve_offsets=Variable(
            "offset of the spline node",
            "as curve_origin",
            "the spline's nodes minus the nominal",
            dims=("node", "slot"),
        ),
        curve_across=Variable(
            "step across the LOV", "as curve_origin", "one-sigma steps across the LOV", dims=("node", "across", "slot")
        ),
        curve_excess_chi2=Variable(
            "excess χ² of the spline node",
            "1",
            "χ² at the spline's nodes, minus the nominal's χ² and minus σ²",
            dims=("node",),
        ),
    ),
    "observations": _table(
        "The astrometry and its residuals, for an orbit that lovflow fitted.",
        "observation",
        "time station",
        "mjd_tdb",
        station=Variable("observatory", _TEXT, "MPC observatory code"),
        ra_deg=Variable("right ascension", "degree", "right ascension as reported, ICRF"),
        dec_deg=Variable("declination", "degree", "declination as reported, ICRF"),
        magnitude=Variable("apparent magnitude", "magnitude", "apparent magnitude as reported"),
        residual_arcsec=Variable(
            "astrometric residual", "arcsec", "observed - bias - computed: RA cos(dec), then dec", dims=("axis",)
        ),
        sigma_arcsec=Variable("astrometric uncertainty", "arcsec", "uncertainty that the fit used", dims=("axis",)),
        bias_arcsec=Variable(
            "star-catalogue bias", "arcsec", "star-catalogue bias, from the file or from --debias", dims=("axis",)
        ),
        chi=Variable("normalised residual χ", "1", "length of the residual in sigmas"),
        used=_flag("use in the fit", "whether the observation is in the fit"),
    ),
    "radar": _table(
        "The radar measurements of a fitted orbit, if it has any. A delay is given as half the round trip, and a "
        "Doppler shift as the rate of that. The variables of the other kind are NaN.",
        "echo",
        "time transmitter receiver",
        "",
        mjd_tdb=Variable("time of reception", _MJD, "time of reception"),
        transmitter=Variable("transmitter", _TEXT, "MPC observatory code of the transmitter"),
        receiver=Variable("receiver", _TEXT, "MPC observatory code of the receiver"),
        is_delay=_flag("delay flag", "whether the measurement is a delay, and not a Doppler shift"),
        is_surface=_flag(
            "surface-echo flag", "whether the measurement refers to the echo's peak, and not to the centre of mass"
        ),
        observed_km=Variable("observed delay", "km", "the delay as reported; 1 km is 6.671 µs of round trip"),
        residual_km=Variable("delay residual", "km", "observed - computed delay; NaN if it cannot be fitted"),
        sigma_km=Variable("delay uncertainty", "km", "uncertainty of the delay that the fit used"),
        observed_km_d=Variable(
            "observed Doppler shift", "km/day", "the Doppler shift as reported; positive when receding"
        ),
        residual_km_d=Variable(
            "Doppler residual", "km/day", "observed - computed Doppler shift; NaN if it cannot be fitted"
        ),
        sigma_km_d=Variable("Doppler uncertainty", "km/day", "uncertainty of the Doppler shift that the fit used"),
        chi=Variable("normalised residual χ", "1", "size of the residual in sigmas"),
        used=_flag("use in the fit", "whether the measurement is in the fit"),
    ),
    "sightings": _table(
        "For ranging: the observations that are used, as all that is needed to judge an orbit by them.",
        "sighting",
        "time",
        "mjd_tdb",
        observer=Variable(
            "observer's state", "au, au/day", "the observer's barycentric ICRF state", dims=("component",)
        ),
        direction=Variable("observed direction", "1", "the observed unit vector, ICRF", dims=("xyz",)),
        bias_arcsec=Variable(
            "star-catalogue bias", "arcsec", "star-catalogue bias, as in `observations`", dims=("axis",)
        ),
        whitening=Variable(
            "whitening matrix",
            "1/arcsec",
            "the 2 × 2 matrix, by rows, that turns a residual into sigmas",
            dims=("element_of_matrix",),
        ),
    ),
    "surface": _table(
        "For ranging: the grid over range and range rate, range by range. Its attributes have the `prior`, and "
        "the `nodes_per_range`.",
        "node",
        "",
        "range_au range_rate_km_s region",
        angles=Variable(
            "best-fitting angles and rates",
            "rad, rad/day",
            "the angles that fit best, east and north of the observation, and their rates",
            dims=("angle",),
        ),
        chi2=Variable("χ² of the fit", "1", "χ² of the orbit with the angles that fit best"),
        allowed=_flag("allowed-by-prior flag", "whether the prior is above zero"),
        least_distance_km=Variable(
            "least distance from the Earth",
            "km",
            "least distance from the Earth in the first month; 0 for an impact, and NaN if the orbit was not followed",
        ),
    ),
    "ranging": _table(
        "For ranging: the weighted orbits, row for row with `samples`. The first is the nominal, and has no weight.",
        "sample",
        "va_index",
        "range_au range_rate_km_s region",
        late=_flag(
            "late-set flag", "whether the orbit belongs to the set that stands for the time after the first month"
        ),
        weight=Variable("probability weight", "1", "probability of the orbit; it sums to 1 in each of the two sets"),
        chi2=Variable("χ² above the best node", "1", "χ² of the orbit, minus that of the best node"),
        h_mag=Variable(
            "absolute magnitude H", "magnitude", "the absolute magnitude that the object would have on this orbit"
        ),
        state=Variable("state at the epoch", "au, au/day", "heliocentric ICRF state at the epoch", dims=("component",)),
        satellite=_flag(
            "Earth-satellite flag",
            "whether the orbit is bound to the Earth; it is then counted separately, and followed only for the first "
            "month",
        ),
        least_distance_km=Variable(
            "least distance from the Earth",
            "km",
            "the least of the range and the distances of the orbit's approaches to the Earth; 0 for an impact",
        ),
        impactor=_integer("impactor number", "row of `impactors` to which the orbit's weight counts; -1 for none"),
        gave_up=_flag("gave-up flag", "whether the fit of the orbit's angles did not converge"),
    ),
    "samples": _table(
        "The virtual asteroids.",
        "sample",
        "va_index sigma",
        "",
        fate=Variable("fate", "1", "how the propagation ended", Fate),
        end_mjd_tdb=Variable("end of the propagation", _MJD, "time at which the propagation ended"),
        captures=_integer("number of captures", "number of approaches at which the orbit was bound to the Earth"),
        drift_au=Variable(
            "drift of neighbours",
            "au per sigma",
            "the most that neighbouring orbits move ahead or behind, as at an Earth crossing",
        ),
    ),
    "approaches": _table(
        "Every minimum of distance of the virtual asteroids, and the points that densification added.",
        "approach",
        "va_index sigma time body shower return_id origin",
        "mjd_tdb xi zeta stretching width focused_radius v_infinity_km_s",
        distance_km=Variable(
            "distance from body's centre",
            "km",
            "distance from the body's centre; for an impact, that of the two-body pericentre",
        ),
        **{name: _COMMON[name] for name in ("impact", "dxi_dsigma", "dzeta_dsigma")},
        moid=Variable("local MOID", _RADII, "local least distance between the orbit and the Earth's orbit"),
        sweep_return_id=_integer(
            "return number after the sweep", "the return before any densification; -1 for an added point"
        ),
        paper_return_id=_integer(
            "return number, paper's rule", "the return after the paper's densification; -1 for an adaptive point"
        ),
        interval_shape=Variable(
            "class of the next interval", "1", "class of the interval to the next point of the return", Shape
        ),
        interval_outcome=Variable(
            "outcome of the next interval", "1", "outcome of the interval to the next point of the return", Outcome
        ),
    ),
    "returns": _table(
        "The returns. One that was densified stays listed, and its parts follow.",
        "return",
        "return_id time body shower origin",
        "outcome",
        mjd_tdb=Variable("time of the earliest point", _MJD, "time of the return's earliest point"),
        parent_id=_integer("parent return number", "the return that this one is a part of; -1 for none"),
        points=_integer("number of points", "number of points in the return"),
        first_va_index=Variable("index of the first point", "1", "va_index of the return's first point"),
        last_va_index=Variable("index of the last point", "1", "va_index of the return's last point"),
        sigma_before=Variable("σ before the first point", "1", "the nearest computed σ before the first point"),
        sigma_after=Variable("σ after the last point", "1", "the nearest computed σ after the last point"),
        least_distance_km=Variable(
            "least distance", "km", "least distance of the return's points from the body's centre"
        ),
        impactor=_integer(
            "impactor number", "row of the likeliest of `impactors` that the return leads to; -1 for none"
        ),
    ),
    "attempts": _table(
        "Every point that densification tried to add.",
        "attempt",
        "va_index sigma return_id origin",
        "",
        kind=Variable("kind of attempt", "1", "the rule that chose the point", Attempt),
        k=Variable("exponent k", "1", "the exponent of the paper's second attempt, or 0", kind="i1"),
        success=_flag(
            "success flag",
            "whether the point was added, which it is not if it lies off the target plane or another return has it; "
            "for a scout, whether it opened a return",
        ),
        gave_up=_COMMON["gave_up"],
        start_mjd_tdb=Variable(
            "start of the scout", _MJD, "for a scout, the time from which its approaches were recorded; otherwise NaN"
        ),
    ),
    "minima": _table(
        "Every search for a minimum of distance.",
        "minimum",
        "sigma time body return_id origin",
        "mjd_tdb outcome distance lov_stretching focused_radius v_infinity_km_s sigma_in sigma_out",
        approach=_integer("starting approach", "row of `approaches` at which the searched piece of the return starts"),
        shape=Variable("class of the piece", "1", "class of the searched piece", Shape),
        method=Variable("search method", "1", "method that ended the search", Method),
        sigma_from=Variable("lower σ of the piece", "1", "σ at the lower end of the searched piece"),
        sigma_to=Variable("upper σ of the piece", "1", "σ at the upper end of the searched piece"),
        trials=_integer("number of propagations", "number of propagations that the search took"),
        impactor=_integer(
            "impactor number", "row of `impactors` that the minimum leads to, also as a duplicate; -1 for none"
        ),
        **{
            name: _COMMON[name]
            for name in (
                "xi",
                "zeta",
                "dxi_dsigma",
                "dzeta_dsigma",
                "impact",
                "in_mjd_tdb",
                "out_mjd_tdb",
                "bend",
                "gave_up",
            )
        },
    ),
    "impactors": _table(
        "The virtual impactors, in time order.",
        "impactor",
        "impactor time body sigma va_index return_id found_by",
        "xi zeta distance width stretching lov_stretching focused_radius v_infinity_km_s "
        "sigma_in sigma_out epoch_mjd_tdb",
        return_id=_integer(
            "return number",
            "the return, after all densification, with the point nearest to the impactor; -1 if it was found beside "
            "the LOV",
        ),
        mjd_tdb=Variable(
            "time of impact", _MJD, "time at which the representative meets the WGS84 ellipsoid, or the Moon's sphere"
        ),
        found_by=Variable("layer that finds it", "1", "the first layer that finds the impactor", Layer),
        ip=Variable("impact probability", "1", "impact probability"),
        integral=Variable("method of integration", "1", "how the probability was computed", Integral),
        sigma_imp=Variable(
            "lateral miss in widths",
            "1",
            "number of widths by which the LOV passes outside the cross section; 0 if it hits",
        ),
        chi=Variable("distance χ from the nominal", "1", "distance of the representative from the nominal, in sigmas"),
        minimum=_integer("minimum number", "row of `minima` that led to the impactor; -1 if it has no return"),
        speed_km_s=Variable("impact speed", "km/s", "speed at impact, relative to the body's centre"),
        energy_mt=Variable("impact energy", "Mt", "kinetic energy at impact"),
        palermo=Variable("Palermo scale", "1", "Palermo scale; NaN for the Moon, before as_of, or without a size"),
        torino=Variable(
            "Torino scale", "1", "Torino scale; NaN for the Moon, before as_of, beyond a century, or without a size"
        ),
        latitude_deg=Variable("impact latitude", "degree", "geodetic latitude at the ground, without air"),
        longitude_deg=Variable("impact longitude", "degree", "east longitude at the ground, taking UT1 as UTC"),
        entry_mjd_tdb=Variable("time of entry", _MJD, "time at which the representative passes a height of 100 km"),
        entry_latitude_deg=Variable("entry latitude", "degree", "geodetic latitude at a height of 100 km"),
        entry_longitude_deg=Variable("entry longitude", "degree", "east longitude at a height of 100 km"),
        entry_angle_deg=Variable(
            "entry angle", "degree", "angle of the geocentric velocity below the horizontal, at a height of 100 km"
        ),
        state=Variable(
            "state at the epoch",
            "au, au/day",
            "the representative's heliocentric ICRF state at the epoch",
            dims=("component",),
        ),
        nongrav=Variable(
            "non-gravitational parameters",
            "au/day², m²/kg",
            "the representative's A1, A2, A3 and AMRAT",
            dims=("parameter",),
        ),
        representative_sigma=Variable("σ of the representative", "1", "the representative's place along the LOV"),
        lateral=Variable(
            "place across the LOV",
            "1",
            "the representative's place across the LOV, in steps of curve_across",
            dims=("across",),
        ),
        impact_state=Variable(
            "state at impact",
            "au, au/day",
            "the representative's ICRF state relative to the body, on the body's sphere",
            dims=("component",),
        ),
        ip_low=Variable(
            "lower bound of the probability",
            "1",
            "lower end of the 95 % interval of `ip`, from the integration's error; NaN if the integral is linearised",
        ),
        ip_high=Variable(
            "upper bound of the probability",
            "1",
            "upper end of the 95 % interval of `ip`, from the integration's error; NaN if the integral is linearised, "
            "or some work on a sampled impactor gave up",
        ),
        confirmed=_flag(
            "confirmation flag", "whether the representative hits from the epoch; if not, it has no place on the ground"
        ),
        past=_flag("past-impact flag", "whether the impact comes before as_of"),
        **{name: _COMMON[name] for name in ("in_mjd_tdb", "out_mjd_tdb", "bend")},
        impactor=_integer("impactor number", "the impactor's number, as the command line shows it"),
    ),
    "completeness": _table(
        "Returns and intervals by outcome. The open ends that were searched count as intervals.",
        "entry",
        "body outcome",
        "",
        returns=_integer("number of returns", "number of returns with this outcome"),
        intervals=_integer("number of intervals", "number of intervals with this outcome"),
        probability=Variable(
            "LOV probability", "1", "LOV probability that lies in at least one interval with this outcome"
        ),
    ),
    "summary": _table(
        "The risk list, at the top of the store: one row per object. Those with an `imminent_ip` of 1e-3 or more come "
        "first, and the rest by falling Palermo value.",
        "object",
        "object",
        "diameter_km",
        object=Variable("object", _TEXT, "name of the object"),
        group=Variable("group in the store", _TEXT, "the object's group in the store"),
        status=Variable(
            "status", "1", "state of the object's result; the other values are NaN unless it is complete", Status
        ),
        cause=Variable("cause of the status", _TEXT, "why the object is not complete"),
        impactors=Variable("number of Earth impactors", "1", "number of Earth impactors"),
        ip=Variable(
            "cumulative impact probability",
            "1",
            "cumulative Earth impact probability, including that of impactors before as_of",
        ),
        ip_max=Variable("largest impact probability", "1", "largest Earth impact probability"),
        palermo=Variable("cumulative Palermo scale", "1", "cumulative Palermo scale"),
        palermo_max=Variable("largest Palermo value", "1", "largest Palermo value"),
        torino_max=Variable("largest Torino value", "1", "largest Torino value"),
        mjd_tdb=Variable("time of the likeliest impact", _MJD, "time of the likeliest Earth impactor"),
        time=_COMMON["time"],
        moon_impactors=Variable("number of Moon impactors", "1", "number of Moon impactors"),
        moon_ip=Variable("Moon impact probability", "1", "cumulative Moon impact probability"),
        unresolved_probability=Variable(
            "unresolved LOV probability", "1", "LOV probability in intervals that could come close and stay unresolved"
        ),
        cut_probability=Variable(
            "cut-off LOV probability",
            "1",
            "LOV probability beyond the tips, in cut branches, or next to a failed orbit",
        ),
        scattered_probability=Variable(
            "scattered LOV probability", "1", "LOV probability between neighbours that drift a target plane apart"
        ),
        unresolved_intervals=Variable(
            "number of unresolved intervals", "1", "number of the intervals that make up unresolved_probability"
        ),
        past_impactors=Variable(
            "number of past Earth impactors", "1", "number of the Earth impactors that come before as_of"
        ),
        past_ip=Variable("past Earth impact probability", "1", "the part of `ip` that comes before as_of"),
        moon_past_impactors=Variable(
            "number of past Moon impactors", "1", "number of the Moon impactors that come before as_of"
        ),
        moon_past_ip=Variable("past Moon impact probability", "1", "the part of `moon_ip` that comes before as_of"),
        coming_mjd_tdb=Variable(
            "likeliest coming impact time", _MJD, "time of the likeliest Earth impactor from as_of on"
        ),
        epoch_mjd_tdb=Variable("epoch", _MJD, "epoch of the orbit, at which the search starts"),
        complete_ip=Variable(
            "completeness limit",
            "1",
            "probability above which no impactor should be missing: the larger of floor_ip and unresolved_ip, to "
            "which cut_probability is added if orbits within sigma_max were left out; NaN if there is no floor, or the "
            "run does not trust its LOV",
        ),
        unconfirmed=Variable(
            "unconfirmed impactors", "1", "number of impactors whose representative does not hit from the epoch"
        ),
        method=Variable("method", _TEXT, "the method of the search: `lov` or `ranging`"),
        until=Variable(
            "horizon", _TEXT, "the UTC date up to which the object was searched; monitoring moves it object by object"
        ),
        imminent_ip=Variable(
            "30-day impact probability",
            "1",
            "Earth impact probability within 30 days of the last observation; NaN for an orbit",
        ),
        imminent_ip_high=Variable(
            "30-day probability, upper end",
            "1",
            "for ranging, the upper end of the 95 % interval of `imminent_ip`, also where nothing hits",
        ),
        ip_high=Variable(
            "upper bound of the probability",
            "1",
            "for ranging, the upper end of the 95 % interval of `ip`, also where nothing hits",
        ),
        significant=Variable(
            "significant-arc flag",
            "1",
            "1 if the arc is over 30 minutes long or is seen to curve, else 0; NaN for an orbit",
        ),
        satellite_probability=Variable(
            "Earth-satellite probability", "1", "for ranging, the probability that the object is bound to the Earth"
        ),
        satellite_ip=Variable(
            "satellite impact probability",
            "1",
            "for ranging, the probability that the object is bound to the Earth and hits within the month; `ip` "
            "leaves it out",
        ),
        violations=Variable(
            "number of failed self-checks", "1", "number of the run's checks of itself that failed; `notes` says which"
        ),
        unresolved_ip=Variable(
            "unresolved impact probability",
            "1",
            "impact probability that the unresolved intervals could hide, if they all led to hits",
        ),
        rare_ip=Variable(
            "probability of rare impactors",
            "1",
            "estimated probability of the impactors that are too rare to be listed; NaN for ranging",
        ),
        diameter_guessed=Variable("guessed-diameter flag", "1", "1 if the diameter comes from H alone, else 0"),
        floor_ip=Variable(
            "floor of the search",
            "1",
            "probability down to which the search looks; NaN if no line can stand for the orbit",
        ),
        budget_ip=Variable(
            "limit set by the budget",
            "1",
            "probability below which the budget of propagations has cut work off; 0 if it has cut nothing above the "
            "floor. `unresolved_ip` is at least this",
        ),
    ),
}

# The tables below are returned by the checks and the analyses. Where a store keeps the table of a check, its name there
# begins with KEPT.
TABLES["montecarlo"] = _table(
    "What `monte_carlo` returns: for each body a total without a date, then each date with hits or impactors.",
    "date",
    "time body",
    "",
    mjd_tdb=Variable("time of impact", _MJD, "median time of the hits, or else the time of the likeliest impactor"),
    hits=Variable("number of hits", "1", "number of random orbits that hit"),
    ip=Variable("counted impact probability", "1", "number of hits divided by the number of samples"),
    ip_low=Variable("lower bound of the probability", "1", "lower end of the 95 % interval of `ip`"),
    ip_high=Variable(
        "upper bound of the probability",
        "1",
        "upper end of the 95 % interval of `ip`; for no hits, the 95 % upper bound",
    ),
    impactors=Variable("number of listed impactors", "1", "number of the listed impactors"),
    lov_ip=Variable("listed impact probability", "1", "total probability of the listed impactors"),
    verdict=Variable(
        "verdict",
        _TEXT,
        "whether the listed probability `agrees` with the count within 20 % or three sigma, `differs`, or is "
        "`missing` from the search",
    ),
)
TABLES["verification"] = _table(
    "What `verify` returns.",
    "impactor",
    "impactor time body sigma",
    "mjd_tdb",
    impactor=Variable("impactor number", "1", "row of `impactors`"),
    ip=TABLES["impactors"].variables["ip"],
    confirmed=_flag("confirmation flag", "whether the representative hits under the other integrator"),
    sigma_shift=Variable(
        "shift in σ", "1", "how far along the LOV the representative had to move to hit under the other integrator"
    ),
    time_shift_s=Variable(
        "shift of the impact time", "s", "how much later the representative hits under the other integrator"
    ),
    propagations=Variable("number of propagations", "1", "number of propagations with the other integrator"),
)
TABLES["recall"] = _table(
    "What `audit` returns, first table: the share of the stretches that it met which the store lists.",
    "threshold",
    "threshold",
    "",
    threshold=Variable("probability threshold", "1", "the probability above which stretches are counted"),
    stretches=_integer("number of stretches met", "number of the stretches that the audit met"),
    listed=_integer("number of stretches listed", "number of the stretches met that lie in a listed impactor"),
    recall=Variable("recall", "1", "`listed` divided by `stretches`; NaN if the audit met none"),
    recall_low=Variable("lower bound of the recall", "1", "lower end of the 95 % interval of `recall`"),
    recall_high=Variable("upper bound of the recall", "1", "upper end of the 95 % interval of `recall`"),
    existing=Variable(
        "estimated number of stretches",
        "1",
        "estimated number of all stretches, since one shorter than a step is met only by chance",
    ),
    weighted_recall=Variable("weighted recall", "1", "estimated share of all existing stretches that is listed"),
)
TABLES["stretches"] = _table(
    "What `audit` returns, second table: every stretch, which is an interval of σ in which its orbits hit.",
    "stretch",
    "time body sigma",
    "mjd_tdb",
    sigma_in=Variable("start of the σ interval", "1", "σ at which the hits begin"),
    sigma_out=Variable("end of the σ interval", "1", "σ at which the hits end"),
    probability=Variable("probability of the interval", "1", "probability of the values of σ that hit"),
    hits=_integer("number of hits", "number of the audit's equally spaced orbits in the interval"),
    impactor=_integer("impactor number", "row of `impactors` that holds the interval; -1 if the search missed it"),
)
TABLES["recounts"] = _table(
    "What `audit` returns, third table: the likeliest impactors, counted anew by importance sampling.",
    "impactor",
    "impactor time body sigma",
    "mjd_tdb",
    impactor=_integer("impactor number", "row of `impactors`"),
    impactors=_integer(
        "number of listed impactors",
        "number of the listed impactors of that date that the count takes in, since they lie so close",
    ),
    listed_ip=Variable(
        "listed impact probability", "1", "total listed probability of the impactors that the count takes in"
    ),
    ip=Variable("counted impact probability", "1", "impact probability as counted by importance sampling"),
    ip_error=Variable("standard error of the count", "1", "standard error of `ip`; NaN if the count is unresolved"),
    hits=_integer("number of hits", "number of orbits that hit"),
    verdict=Variable(
        "verdict",
        _TEXT,
        "whether the listed probability `agrees` with the count within 10 % and three standard errors, `differs`, or "
        "is `unresolved`",
    ),
)
TABLES["ephemeris"] = _table(
    "What `ephemeris` returns: for each time, the object and then each impactor alone. Places are astrometric, in the "
    "ICRF, and angles on the sky count from north through east. Where no orbit is left, the values are NaN.",
    "place",
    "time impactor",
    "",
    mjd_tdb=Variable("time of observation", _MJD, "time of observation"),
    impactor=_integer("impactor number", "row of `impactors`; -1 for the object as a whole"),
    ip=Variable("impact probability", "1", "the impactor's probability; NaN for the object"),
    ra_deg=Variable(
        "right ascension",
        "degree",
        "right ascension of the nominal or the representative; for ranging, of the middle orbit",
    ),
    dec_deg=Variable(
        "declination", "degree", "declination of the nominal or the representative; for ranging, of the middle orbit"
    ),
    rate_arcsec_min=Variable("rate of motion", "arcsec/minute", "rate of the motion on the sky"),
    direction_deg=Variable("direction of motion", "degree", "direction of the motion on the sky"),
    range_au=Variable("range", "au", "distance from the station"),
    v_mag=Variable("apparent magnitude V", "magnitude", "apparent magnitude, for G = 0.15"),
    sigma_major_arcsec=Variable(
        "uncertainty, long axis", "arcsec", "RMS offset of the orbits along their long axis; NaN for fewer than ten"
    ),
    sigma_minor_arcsec=Variable(
        "uncertainty, short axis", "arcsec", "RMS offset of the orbits across their long axis; NaN for fewer than ten"
    ),
    axis_deg=Variable("direction of the long axis", "degree", "direction of the long axis of the orbits on the sky"),
    radius_95_arcsec=Variable(
        "radius that holds 95 %", "arcsec", "radius of the circle about the place that holds 95 % of the probability"
    ),
    radius_997_arcsec=Variable(
        "radius that holds 99.7 %",
        "arcsec",
        "radius of the circle about the place that holds 99.7 % of the probability",
    ),
    altitude_deg=Variable("altitude", "degree", "altitude above the horizon, without air; NaN at the Earth's centre"),
    sun_altitude_deg=Variable(
        "altitude of the Sun", "degree", "the Sun's altitude above the horizon, without air; NaN at the Earth's centre"
    ),
    elongation_deg=Variable("solar elongation", "degree", "angle on the sky from the Sun"),
    flying=Variable(
        "share still in flight",
        "1",
        "share of the probability that has not hit anything yet; the other values describe only that share",
    ),
)
TABLES["windows"] = _table(
    "What `windows` returns: a row for each run of nights on which the object, or one impactor alone, can be observed. "
    "The place, brightness and size on the sky are those at the best time.",
    "window",
    "impactor start end time",
    "",
    impactor=TABLES["ephemeris"].variables["impactor"],
    start=Variable("start of the window", "UTC", "the first time at which all conditions are met"),
    end=Variable("end of the window", "UTC", "the last time at which they are"),
    time=Variable("best time", "UTC", "the time at which one exposure of a 10′ field is likeliest to catch it"),
    mjd_tdb=Variable("best time as MJD", _MJD, "the same as `time`"),
    nights=_integer("number of nights", "number of the nights on which the conditions are met at some time"),
    field_arcmin=Variable(
        "size of the field", "arcminute", "diameter of the circle about the place that holds 99.7 % of the probability"
    ),
    removal_chance=Variable(
        "chance of removal",
        "1",
        "chance that a measurement of the object would remove the impactor; in the object's row, that it would remove "
        "all the impactors that were considered. NaN unless an accuracy or a time was given",
    ),
    **{
        name: each
        for name, each in TABLES["ephemeris"].variables.items()
        if name not in ("time", "mjd_tdb", "impactor")
    },
)
TABLES["ruled_out"] = _table(
    "What `rule_out` returns: each impactor's probability before and after some fields were found empty.",
    "impactor",
    "impactor time body",
    "",
    **{name: TABLES["impactors"].variables[name] for name in ("impactor", "mjd_tdb", "ip")},
    in_field=Variable("share within the fields", "1", "share of the impactor's probability that lies in some field"),
    seen=Variable("share that would be seen", "1", "share of the impactor's probability that would have been detected"),
    ip_after=Variable("probability after", "1", "impact probability, given that nothing was detected"),
    orbits=_integer("number of orbits", "number of the orbits that stand for the impactor"),
)
TABLES["priorities"] = _table(
    "What `priorities` returns: the objects with a risk that can be observed on one night, the most urgent first.",
    "target",
    "object impactor time",
    "",
    object=TABLES["summary"].variables["object"],
    impactor=_integer("impactor number", "-1 to observe the object, or the number of an impactor whose field to image"),
    priority=Variable("priority", "1", "`palermo` plus the logarithms of `benefit` and `urgency`"),
    palermo=Variable("Palermo scale", "1", "the object's cumulative Palermo value, or that of the one impactor"),
    benefit=Variable("benefit", "1", "from 0 to 1, how much one observation would settle"),
    urgency=Variable("urgency", "1", "7 divided by `days_left`, and at most 1"),
    days_left=Variable("days left", "day", "days until it is too faint, too near the Sun, or may hit; from 1 to 365"),
    mjd_tdb=Variable("best time as MJD", _MJD, "time at which it stands highest in the dark, or else is brightest"),
    uncertainty_arcsec=Variable("uncertainty on the sky", "arcsec", "one sigma, of the object as a whole"),
    **{
        name: TABLES["ephemeris"].variables[name]
        for name in ("ra_deg", "dec_deg", "v_mag", "rate_arcsec_min", "elongation_deg")
    },
)
TABLES["corridor"] = _table(
    "What `corridor` returns: the points of an impactor's centre line, in order.",
    "waypoint",
    "time",
    "",
    mjd_tdb=Variable("time at the given height", _MJD, "time at which the orbit passes the height that was asked for"),
    part=_integer("part of the line", "number of the piece of the line, which can leave the body and come back"),
    sigma=Variable("LOV parameter σ", "1", "LOV parameter of the orbit; NaN for ranging"),
    latitude_deg=Variable("latitude", "degree", "geodetic latitude on WGS84, or selenographic latitude"),
    longitude_deg=Variable("longitude", "degree", "east longitude, from -180 to 180"),
    speed_km_s=Variable("speed", "km/s", "speed relative to the body's centre"),
    entry_angle_deg=Variable(
        "entry angle", "degree", "angle below the horizontal of the velocity relative to the body's centre"
    ),
    width_km=Variable("width of the corridor", "km", "standard deviation across the line; NaN if it is not known"),
    ip=Variable(
        "impact probability at point",
        "1",
        "the part of the impactor's probability that lies nearest to this point, along the line",
    ),
    cumulative_ip=Variable("cumulative impact probability", "1", "sum of `ip` along the line up to this point"),
)
TABLES["keyholes"] = _table(
    "What `keyholes` returns: where each later impactor crosses the Earth's target plane at one encounter.",
    "keyhole",
    "impactor time body",
    "sigma",
    impactor=_integer("impactor number", "row of `impactors`"),
    mjd_tdb=Variable("time of impact", _MJD, "time of the impact"),
    ip=TABLES["impactors"].variables["ip"],
    past=TABLES["impactors"].variables["past"],
    xi_km=Variable("target-plane ξ", "km", "ξ of the representative at the encounter"),
    zeta_km=Variable("target-plane ζ", "km", "ζ of the representative at the encounter"),
    width_km=Variable(
        "width of the keyhole",
        "km",
        "distance between the traces of the two ends of the impactor's interval of σ; NaN for ranging",
    ),
    distance_km=Variable(
        "distance at the encounter", "km", "the representative's least distance from the Earth's centre"
    ),
    encounter_mjd_tdb=Variable(
        "time of the encounter", _MJD, "time of the representative's least distance at the encounter"
    ),
    resonance=Variable(
        "resonance", _TEXT, "`h:k` if the representative is back after h revolutions in k years, or `none`"
    ),
    via_mjd_tdb=Variable(
        "time of the next close pass",
        _MJD,
        "time of the next pass within 0.01 au, to which the resonance then leads; NaN if there is none",
    ),
)

# The tables below are those of a monitored store's group `catalogue`.
SUMMARY_NUMBERS = {
    name: variable
    for name, variable in TABLES["summary"].variables.items()
    if not (variable.is_text or variable.codes or name == "time")
}
ALERT_KINDS = {
    "imminent": "how many of the steps 1e-4, 1e-3 and 1e-2 the impact probability of the next 30 days has reached",
    "iawn": "1 if the impact probability is above 1 % and the size above 10 m",
    "smpag": "1 if the impact probability of the next 50 years is above 1 % and the size above 50 m",
    "torino": "the largest Torino value",
    "palermo": "1 if the cumulative Palermo value is above the store's threshold",
}
_OBJECT = TABLES["summary"].variables["object"]
_AS_OF = Variable("present", _TEXT, "the store's present on that day, in UTC")
_SOLUTION = _integer("solution number", "row of `history`; -1 for none")
_SIGNATURE = Variable("signature", _TEXT, "a hash that changes whenever the result does")
_UNTIL = TABLES["summary"].variables["until"]
_VERSION = Variable("lovflow's version", _TEXT, "the release that computed the result")
_REPORT = _integer("report number", "number of the report that tells of the row; the first is 1")
_COMING_IP = "Earth impact probability from as_of on"
TABLES["objects"] = _table(
    "A monitored store's objects: the risk list's numbers, and what else is known without opening an object's group.",
    "entry",
    "object",
    "",
    **{name: TABLES["summary"].variables[name] for name in ("object", "group", "status", "cause", "method")},
    **SUMMARY_NUMBERS,
    notes=Variable("warnings", _TEXT, "the result's warnings, one on each line"),
    until=_UNTIL,
    lovflow_version=_VERSION,
    digest=Variable("digest", _TEXT, "a hash of the input and the settings"),
    signature=_SIGNATURE,
    has_group=_flag("flag for a group of its own", "whether the store has a group for the object, or only this row"),
    solution=_integer("solution number", "row of `history` with the object's latest solution; -1 for none"),
    **{
        f"{kind}_level": _integer(f"level of the alert {kind}", f"{meaning}, as of the last complete result")
        for kind, meaning in ALERT_KINDS.items()
    },
)
TABLES["all_impactors"] = _table(
    "The impactors of all complete objects of a monitored store, rated for its present.",
    "entry",
    " ".join(("object", *TABLES["impactors"].coordinates)),
    "",
    object=_OBJECT,
    **TABLES["impactors"].variables,
)
TABLES["history"] = _table(
    "Every solution that a monitored store has had, rated as on the day on which it came.",
    "solution",
    "solution object as_of time",
    "",
    solution=_integer("solution number", "number of the solution, counted over all objects"),
    object=Variable("object", _TEXT, "the object's latest name"),
    name=Variable("name at the time", _TEXT, "the object's name on that day"),
    as_of=_AS_OF,
    reason=Variable(
        "reason",
        _TEXT,
        "why it was computed: the object was `new` or had `changed`, its `horizon` moved, or it was `revised`",
    ),
    observations=Variable(
        "number of observations",
        "1",
        "number of optical and radar observations, rejected ones included; for an orbit, the number that its file "
        "states, or NaN",
    ),
    last_observed=Variable("last observation", _TEXT, "the day of the last observation, if it is known"),
    **SUMMARY_NUMBERS,
    time=Variable("date", "UTC", "the date of mjd_tdb, which is that of the likeliest Earth impactor"),
    method=TABLES["summary"].variables["method"],
    until=_UNTIL,
    **{name: TABLES["orbit"].variables[name] for name in ("h_mag", "mass_kg")},
    element_set=Variable("element set", _TEXT, "the set that `elements` are of"),
    elements=Variable("orbital elements", "au, day, degree", "heliocentric elements at the epoch", dims=("element",)),
    nongrav=Variable("non-gravitational parameters", "au/day², m²/kg", "A1, A2, A3 and AMRAT", dims=("parameter",)),
    solved=Variable("solved parameters", _TEXT, "the parameters that follow the elements in `covariance`"),
    covariance=Variable(
        "covariance",
        "those of the values",
        "covariance of the elements and of the solved parameters, filled up with NaN",
        dims=("matrix_row", "matrix_column"),
    ),
    credit=Variable("source of the orbit", _TEXT, "who published the orbit, or from what it was fitted"),
    input_sha256=Variable("hash of the input", _TEXT, "a hash of the input's content"),
    lovflow_version=_VERSION,
    signature=_SIGNATURE,
)
TABLES["history_impactors"] = _table(
    "The impactors of every solution in `history`.",
    "entry",
    "solution time body",
    "",
    solution=_SOLUTION,
    **{
        name: TABLES["impactors"].variables[name]
        for name in ("mjd_tdb", "sigma", "ip", "energy_mt", "palermo", "torino", "past")
    },
)
TABLES["changes"] = _table(
    "What has happened to the objects of a monitored store.",
    "entry",
    "object as_of",
    "",
    object=Variable("object", _TEXT, "the object's name on that day"),
    as_of=_AS_OF,
    change=Variable(
        "change", _TEXT, "one of the reasons in `history`, or `renamed`, `failed`, `recovered` or `removed`"
    ),
    detail=Variable("detail", _TEXT, "the former name of a renamed object, or the cause of a failure"),
    added_observations=Variable(
        "added observations", "1", "the change in the number of observations; NaN if either number is not known"
    ),
    ip_before=Variable("probability before", "1", f"{_COMING_IP}, before the change"),
    ip=Variable("probability after", "1", f"{_COMING_IP}, after the change"),
    moon_ip_before=Variable("Moon probability before", "1", "the same for the Moon, before the change"),
    moon_ip=Variable("Moon probability after", "1", "the same for the Moon, after the change"),
    solution_before=_integer("solution before", "row of `history` before the change; -1 for none"),
    solution=_SOLUTION,
    report=_REPORT,
)
TABLES["alerts"] = _table(
    "Every alert that a monitored store has raised.",
    "entry",
    "object as_of",
    "",
    object=Variable("object", _TEXT, "the object's name on that day"),
    as_of=_AS_OF,
    kind=Variable("kind of alert", _TEXT, f"{', '.join(f'`{kind}`' for kind in ALERT_KINDS)} or `failure`"),
    direction=Variable("direction", _TEXT, "`up` or `down`; a failure is `up`"),
    level_before=_integer("level before", "the level before, as in the table `objects`"),
    level=_integer("level", "the level now"),
    ip=Variable("impact probability", "1", _COMING_IP),
    palermo=SUMMARY_NUMBERS["palermo"],
    message=Variable("message", _TEXT, "the alert as a sentence"),
    report=_REPORT,
)
TABLES["changed_impactors"] = _table(
    "The dates of impact that a change added or removed. `lovflow.monitor` returns this table, and no store keeps it.",
    "entry",
    "object as_of time body",
    "",
    object=Variable("object", _TEXT, "the object's name on that day"),
    as_of=_AS_OF,
    change=Variable("change", _TEXT, "`new` or `removed`"),
    mjd_tdb=Variable("time of impact", _MJD, "time of the likeliest impactor of that date"),
    ip=Variable("impact probability", "1", "probability of all impactors of that date"),
    change_number=_integer("change number", "row of the report's table `changes`"),
)
CATALOGUE_TABLES = ("objects", "all_impactors", "history", "history_impactors", "changes", "alerts", "priorities")

KEPT = "kept_"
CHECK_TABLES = ("montecarlo", "verification", "recall", "stretches", "recounts")


def declared(name: str) -> Table:
    """Return the declaration of a table. The name may have the prefix ``kept_`` or ``earlier_``.

    A store uses the first for the table of a check, and the stages use the second for what a finished result had found.
    """
    return TABLES[name.removeprefix(KEPT).removeprefix("earlier_")]


def array_names(table: str) -> set[str]:
    """Return the names of a table's stored arrays: its variables, and the integer codes of its labels."""
    variables = declared(table).variables
    return {*variables, *(f"{name}_code" for name, variable in variables.items() if variable.codes)}


def manual_page() -> str:
    """Return the text of docs/variables.md, which lists every table and variable."""
    lines = [
        "# The store's variables",
        "",
        "Made from `lovflow/tables/registry.py` by `make docs`. The long name is the attribute `long_name`, with which",
        "xarray labels the axes of its plots. The meaning is the attribute `description`.",
    ]
    for name, table in TABLES.items():
        along = f" Dimension: `{table.dim}`. Coordinates are in bold." if table.dim else ""
        lines += [
            "",
            f"## {name}",
            "",
            table.description + along,
            "",
            "| Variable | Long name | Units | Meaning |",
            "|---|---|---|---|",
        ]
        for key, variable in table.variables.items():
            shown = f"**`{key}`**" if key in table.coordinates else f"`{key}`"
            values = f": {', '.join(f'`{label(code)}`' for code in variable.codes if code)}" if variable.codes else ""
            units = "" if variable.units == "1" else variable.units
            lines.append(f"| {shown} | {variable.long_name} | {units} | {variable.description}{values} |")
    return "\n".join(lines) + "\n"
