"""Declare every table and variable of a store, once.

The row dtypes, the stored attributes and docs/variables.md are all made from these declarations.
"""

from enum import IntEnum
from typing import NamedTuple

from lovflow.orbits.fate import Fate
from lovflow.tables.codes import Attempt, Integral, Layer, Method, Outcome, Shape, Status, Target


class Variable(NamedTuple):
    """The declaration of one variable of a table."""

    units: str
    description: str
    codes: type[IntEnum] | None = None  # stored as text, and as an integer under `<name>_code`
    dims: tuple[str, ...] = ()  # the dimensions that it has besides the table's own
    kind: str = "f8"  # NumPy's type of a variable without codes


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


def _integer(description: str) -> Variable:
    return Variable("1", description, kind="i4")


def _flag(description: str) -> Variable:
    return Variable("1", description, kind="?")


_COMMON = {
    "va_index": Variable("1", "place on the LOV as a real index; the virtual asteroids are 1, 2, ..."),
    "sigma": Variable("1", "LOV parameter"),
    "mjd_tdb": Variable(_MJD, "time of record"),
    "time": Variable("UTC", "the date of mjd_tdb, to the millisecond"),
    "body": Variable("1", "target", Target),
    "origin": Variable("1", "layer that made it", Layer),
    "shower": _integer("number of the shower"),
    "return_id": _integer("row of `returns`; -1 for none"),
    "outcome": Variable("1", "how it ended", Outcome),
    "xi": Variable(_RADII, "ξ of the LOV point on the target plane, across the body's motion"),
    "zeta": Variable(_RADII, "ζ of the LOV point on the target plane, against the body's motion"),
    "stretching": Variable(_PER_SIGMA, "semi-major axis of the one-sigma ellipse on the target plane"),
    "lov_stretching": Variable(_PER_SIGMA, "length of the trace's derivative along the LOV"),
    "width": Variable(_RADII, "semi-minor axis of the one-sigma ellipse on the target plane"),
    "distance": Variable(_RADII, "of the LOV point from the centre of the target plane"),
    "focused_radius": Variable(_RADII, "radius of the impact cross section on the target plane"),
    "v_infinity_km_s": Variable("km/s", "speed at infinity relative to the body; 0 when captured"),
    "sigma_in": Variable("1", "where the impactor's stretch of the LOV begins"),
    "sigma_out": Variable("1", "where the impactor's stretch of the LOV ends"),
    "in_mjd_tdb": Variable(_MJD, "when the LOV's orbit at sigma_in arrives"),
    "out_mjd_tdb": Variable(_MJD, "when the LOV's orbit at sigma_out arrives"),
    "bend": Variable(
        "1",
        "share by which the trace's tangent changes between a hit and the rims; infinite if a stretch of hits "
        "does not end on the rim, and NaN for other stretches",
    ),
    "dxi_dsigma": Variable(_PER_SIGMA, "derivative of ξ along the LOV"),
    "dzeta_dsigma": Variable(_PER_SIGMA, "derivative of ζ along the LOV"),
    "impact": _flag("whether the orbit hits; the time is then that of meeting the body's sphere"),
    "gave_up": _flag("whether the work on it met a cap, a stalled propagation or a NaN"),
    "epoch_mjd_tdb": Variable(_MJD, "epoch of the orbit"),
    "range_au": Variable("au", "from the observer at the epoch"),
    "range_rate_km_s": Variable("km/s", "the rate of that; positive when receding"),
    "region": _integer("number of the separate region of orbits that fit, by rising range"),
    "diameter_km": Variable("km", "as given, or from H at an albedo of 0.154"),
}


def _table(description: str, dim: str | None, coordinates: str, common: str, **own: Variable) -> Table:
    """Declare a table whose variables are some of `_COMMON` and those in `own`.

    `coordinates` and `common` are lists of names separated by blanks. Each name is taken from `_COMMON` unless `own`
    has it.
    """
    shared = {name: _COMMON[name] for name in f"{coordinates} {common}".split() if name not in own}
    variables = shared | own
    # Text is always a coordinate: xarray's `where` cannot mask it.
    labels = (name for name, variable in variables.items() if variable.codes or variable.units == _TEXT)
    return Table(description, dim, tuple(dict.fromkeys([*coordinates.split(), *labels])), variables)


TABLES = {
    "orbit": _table(
        "The solution and its LOV. A slot is one of six coordinates, then A1, A2, A3 and AMRAT. Ranging has no LOV: it "
        "gives an orbit in the middle of the samples, their covariance, and as the curve only that covariance's axes.",
        None,
        "",
        "epoch_mjd_tdb diameter_km",
        elements=Variable("au, day, degree", "heliocentric elements of the attribute element_set", dims=("element",)),
        covariance=Variable("those of the values", "of the elements and the attribute solved", dims=("row", "column")),
        covariance_repair=Variable("1", "size of the negative eigenvalue of the correlation that was flipped, or 0"),
        vector=Variable("au, au/day, au/day², m²/kg", "heliocentric ICRF state, A1, A2, A3, AMRAT", dims=_VECTOR),
        h_mag=Variable("magnitude", "absolute magnitude"),
        mass_kg=Variable("kg", "as given, or from the diameter at 2600 kg/m³"),
        scattering_mjd_tdb=Variable(_MJD, "encounter that gives the LOV its direction; NaN for the weak direction"),
        curve_origin=Variable("as the attribute curve_coordinates", "the nominal", dims=_VECTOR),
        curve_sigma=Variable("1", "LOV parameter of the spline's nodes", dims=("node",)),
        curve_offsets=Variable("as curve_origin", "the nodes, less the nominal", dims=("node", "slot")),
        curve_across=Variable("as curve_origin", "one-sigma steps across the LOV", dims=("node", "across", "slot")),
        curve_excess_chi2=Variable("1", "χ² at the nodes, less the nominal's and less σ²", dims=("node",)),
    ),
    "observations": _table(
        "The astrometry and its residuals, for an orbit that lovflow fitted.",
        "observation",
        "time station",
        "mjd_tdb",
        station=Variable(_TEXT, "MPC observatory code"),
        ra_deg=Variable("degree", "right ascension as reported, ICRF"),
        dec_deg=Variable("degree", "declination as reported, ICRF"),
        magnitude=Variable("magnitude", "as reported"),
        residual_arcsec=Variable("arcsec", "observed - bias - computed: RA cos(dec), then dec", dims=("axis",)),
        sigma_arcsec=Variable("arcsec", "uncertainty that the fit used", dims=("axis",)),
        bias_arcsec=Variable("arcsec", "star-catalogue bias, from the file or from --debias", dims=("axis",)),
        chi=Variable("1", "length of the residual in sigmas"),
        used=_flag("whether the observation is in the fit"),
    ),
    "radar": _table(
        "The radar measurements of a fitted orbit, if it has any. A delay is given as half the round trip, and a "
        "Doppler shift as the rate of that. The variables of the other kind are NaN.",
        "echo",
        "time transmitter receiver",
        "",
        mjd_tdb=Variable(_MJD, "time of reception"),
        transmitter=Variable(_TEXT, "MPC observatory code"),
        receiver=Variable(_TEXT, "MPC observatory code"),
        is_delay=_flag("whether it is a delay, and not a Doppler shift"),
        is_surface=_flag("whether it refers to the echo's peak, and not to the centre of mass"),
        observed_km=Variable("km", "the delay as reported; 1 km is 6.671 µs of round trip"),
        residual_km=Variable("km", "observed - computed; NaN if it cannot be fitted"),
        sigma_km=Variable("km", "uncertainty that the fit used"),
        observed_km_d=Variable("km/day", "the Doppler shift as reported; positive when receding"),
        residual_km_d=Variable("km/day", "observed - computed; NaN if it cannot be fitted"),
        sigma_km_d=Variable("km/day", "uncertainty that the fit used"),
        chi=Variable("1", "size of the residual in sigmas"),
        used=_flag("whether it is in the fit"),
    ),
    "sightings": _table(
        "For ranging: the observations that are used, as all that is needed to judge an orbit by them.",
        "sighting",
        "time",
        "mjd_tdb",
        observer=Variable("au, au/day", "barycentric ICRF state", dims=("component",)),
        direction=Variable("1", "the observed unit vector, ICRF", dims=("xyz",)),
        bias_arcsec=Variable("arcsec", "as in `observations`", dims=("axis",)),
        whitening=Variable("1/arcsec", "2 × 2, by rows: turns a residual into sigmas", dims=("element_of_matrix",)),
    ),
    "surface": _table(
        "For ranging: the grid over range and range rate, range by range. Its attributes have the `prior`, and "
        "the `nodes_per_range`.",
        "node",
        "",
        "range_au range_rate_km_s region",
        angles=Variable(
            "rad, rad/day", "those that fit best: east and north of the observation, and rates", dims=("angle",)
        ),
        chi2=Variable("1", "χ² with those angles"),
        allowed=_flag("whether the prior is above zero"),
        least_distance_km=Variable("km", "from the Earth in the first month; 0 for an impact, and NaN if not followed"),
    ),
    "ranging": _table(
        "For ranging: the weighted orbits, row for row with `samples`. The first is the nominal, and has no weight.",
        "sample",
        "va_index",
        "range_au range_rate_km_s region",
        late=_flag("whether it is of the set that speaks for the time after the first month"),
        weight=Variable("1", "probability; it sums to 1 in each of the two sets"),
        chi2=Variable("1", "χ², less that of the best node"),
        h_mag=Variable("magnitude", "the absolute magnitude that the object would have on this orbit"),
        state=Variable("au, au/day", "at the epoch, heliocentric ICRF", dims=("component",)),
        satellite=_flag("whether it is bound to the Earth; it then counts apart, and is followed for the month alone"),
        least_distance_km=Variable("km", "the least of the range and its approaches to the Earth; 0 for an impact"),
        impactor=_integer("row of `impactors` to which its weight counts; -1 for none"),
        gave_up=_flag("whether the fit of its angles did not converge"),
    ),
    "samples": _table(
        "The virtual asteroids.",
        "sample",
        "va_index sigma",
        "",
        fate=Variable("1", "how the propagation ended", Fate),
        end_mjd_tdb=Variable(_MJD, "when it ended"),
        captures=_integer("number of approaches at which the orbit was bound to the Earth"),
        drift_au=Variable("au per sigma", "the most that neighbours move ahead or behind, as at an Earth crossing"),
    ),
    "approaches": _table(
        "Every minimum of distance of the virtual asteroids, and the points that densification added.",
        "approach",
        "va_index sigma time body shower return_id origin",
        "mjd_tdb xi zeta stretching width focused_radius v_infinity_km_s",
        distance_km=Variable("km", "from the body's centre; for an impact, of the two-body pericentre"),
        **{name: _COMMON[name] for name in ("impact", "dxi_dsigma", "dzeta_dsigma")},
        moid=Variable(_RADII, "local least distance between the orbit and the Earth's orbit"),
        sweep_return_id=_integer("the return before any densification; -1 for an added point"),
        paper_return_id=_integer("the return after the paper's densification; -1 for an adaptive point"),
        interval_shape=Variable("1", "class of the interval to the next point of the return", Shape),
        interval_outcome=Variable("1", "outcome of that interval", Outcome),
    ),
    "returns": _table(
        "The returns. One that was densified stays listed, and its parts follow.",
        "return",
        "return_id time body shower origin",
        "outcome",
        mjd_tdb=Variable(_MJD, "of the earliest point"),
        parent_id=_integer("the return that it is a part of; -1 for none"),
        points=_integer("number of points"),
        first_va_index=Variable("1", "index of the first point"),
        last_va_index=Variable("1", "index of the last point"),
        sigma_before=Variable("1", "the nearest computed σ before the first point"),
        sigma_after=Variable("1", "the nearest computed σ after the last point"),
        least_distance_km=Variable("km", "of its points from the body's centre"),
        impactor=_integer("row of the likeliest of `impactors` that it leads to; -1 for none"),
    ),
    "attempts": _table(
        "Every point that densification tried to add.",
        "attempt",
        "va_index sigma return_id origin",
        "",
        kind=Variable("1", "the rule that chose the point", Attempt),
        k=Variable("1", "the exponent of the paper's second attempt, or 0", kind="i1"),
        success=_flag(
            "whether the point was added, which it is not if it lies off the target plane or another return has it; "
            "for a scout, whether it opened a return"
        ),
        gave_up=_COMMON["gave_up"],
    ),
    "minima": _table(
        "Every search for a minimum of distance.",
        "minimum",
        "sigma time body return_id origin",
        "mjd_tdb outcome distance lov_stretching focused_radius v_infinity_km_s sigma_in sigma_out",
        approach=_integer("row of `approaches` at which the piece starts"),
        shape=Variable("1", "class of the piece", Shape),
        method=Variable("1", "method that ended the search", Method),
        sigma_from=Variable("1", "lower end of the piece"),
        sigma_to=Variable("1", "upper end of the piece"),
        trials=_integer("number of propagations"),
        impactor=_integer("row of `impactors` that it leads to, also as a duplicate; -1 for none"),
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
        "time body sigma va_index return_id found_by",
        "xi zeta distance width stretching lov_stretching focused_radius v_infinity_km_s "
        "sigma_in sigma_out epoch_mjd_tdb",
        return_id=_integer("the return, after all densification, that has the nearest of its points; -1 if counted"),
        mjd_tdb=Variable(_MJD, "when the representative meets the WGS84 ellipsoid, or the Moon's sphere"),
        found_by=Variable("1", "the first layer that finds it", Layer),
        ip=Variable("1", "impact probability"),
        integral=Variable("1", "how the probability was computed", Integral),
        sigma_imp=Variable("1", "widths by which the LOV passes outside the cross section; 0 if it hits"),
        chi=Variable("1", "distance of the representative from the nominal, in sigmas"),
        minimum=_integer("row of `minima` that led to it; -1 if it was found by the count"),
        speed_km_s=Variable("km/s", "at impact, relative to the body's centre"),
        energy_mt=Variable("Mt", "kinetic energy at impact"),
        palermo=Variable("1", "Palermo scale; NaN for the Moon, before as_of, or without a size"),
        torino=Variable("1", "Torino scale; NaN for the Moon, before as_of, beyond a century, or without a size"),
        latitude_deg=Variable("degree", "geodetic latitude at the ground, without air"),
        longitude_deg=Variable("degree", "east longitude at the ground, taking UT1 as UTC"),
        entry_mjd_tdb=Variable(_MJD, "at a height of 100 km"),
        entry_latitude_deg=Variable("degree", "geodetic latitude at a height of 100 km"),
        entry_longitude_deg=Variable("degree", "east longitude at a height of 100 km"),
        entry_angle_deg=Variable("degree", "of the geocentric velocity below the horizontal, at 100 km"),
        state=Variable("au, au/day", "the representative at the epoch, heliocentric ICRF", dims=("component",)),
        nongrav=Variable("au/day², m²/kg", "the representative's A1, A2, A3 and AMRAT", dims=("parameter",)),
        representative_sigma=Variable("1", "the representative's place along the LOV"),
        lateral=Variable("1", "the representative's place across the LOV, in steps of curve_across", dims=("across",)),
        impact_state=Variable("au, au/day", "ICRF, relative to the body, on its sphere", dims=("component",)),
        ip_low=Variable("1", "lower end of the 95 % interval of the integration's error; NaN if it is linearised"),
        ip_high=Variable("1", "upper end of that interval"),
        confirmed=_flag("whether the representative hits from the epoch; if not, it has no place on the ground"),
        past=_flag("whether it comes before as_of"),
        **{name: _COMMON[name] for name in ("in_mjd_tdb", "out_mjd_tdb", "bend")},
    ),
    "completeness": _table(
        "Returns and intervals by outcome. The open ends that were searched count as intervals.",
        "entry",
        "body outcome",
        "",
        returns=_integer("number of returns"),
        intervals=_integer("number of intervals"),
        probability=Variable("1", "LOV probability that lies in at least one of those intervals"),
    ),
    "summary": _table(
        "The risk list, at the top of the store: one row per object. Those with an `imminent_ip` of 1e-3 or more come "
        "first, and the rest by falling Palermo value.",
        "object",
        "object",
        "diameter_km",
        object=Variable(_TEXT, "name"),
        group=Variable(_TEXT, "the object's group in the store"),
        status=Variable("1", "the other values are NaN unless this is complete", Status),
        cause=Variable(_TEXT, "why the object is not complete"),
        impactors=Variable("1", "number of Earth impactors"),
        ip=Variable("1", "cumulative Earth impact probability, with that of the past"),
        ip_max=Variable("1", "largest Earth impact probability"),
        palermo=Variable("1", "cumulative Palermo scale"),
        palermo_max=Variable("1", "largest Palermo value"),
        torino_max=Variable("1", "largest Torino value"),
        mjd_tdb=Variable(_MJD, "of the likeliest Earth impactor"),
        time=_COMMON["time"],
        moon_impactors=Variable("1", "number of Moon impactors"),
        moon_ip=Variable("1", "cumulative Moon impact probability"),
        unresolved_probability=Variable("1", "LOV probability in intervals that could come close and stay unresolved"),
        cut_probability=Variable("1", "LOV probability beyond the tips, in cut branches, or next to a failed orbit"),
        scattered_probability=Variable("1", "LOV probability between neighbours that drift a target plane apart"),
        unresolved_intervals=Variable("1", "number of the intervals that make up unresolved_probability"),
        past_impactors=Variable("1", "those of `impactors` that come before as_of"),
        past_ip=Variable("1", "their share of `ip`"),
        moon_past_impactors=Variable("1", "those of `moon_impactors` that come before as_of"),
        moon_past_ip=Variable("1", "their share of `moon_ip`"),
        coming_mjd_tdb=Variable(_MJD, "of the likeliest Earth impactor from as_of on"),
        epoch_mjd_tdb=Variable(_MJD, "epoch of the orbit, at which the search starts"),
        complete_ip=Variable("1", "probability down to which the search looks; NaN if no line can stand for the orbit"),
        unconfirmed=Variable("1", "number of impactors whose representative does not hit from the epoch"),
        method=Variable(_TEXT, "`lov` or `ranging`"),
        imminent_ip=Variable("1", "Earth impact probability within 30 days of the last observation; NaN for an orbit"),
        imminent_ip_high=Variable("1", "by ranging: the upper end of its 95 % interval, also where nothing hits"),
        ip_high=Variable("1", "by ranging: the same for `ip`"),
        significant=Variable("1", "1 if the arc is over 30 minutes long or is seen to curve, else 0; NaN for an orbit"),
        satellite_probability=Variable("1", "by ranging: that the object is bound to the Earth"),
        satellite_ip=Variable("1", "by ranging: that it is so and hits within the month, which `ip` leaves out"),
        violations=Variable("1", "number of the run's checks of itself that failed; `notes` says which"),
        unresolved_ip=Variable("1", "the impact probability that what is unresolved could hide, if it all led to hits"),
        rare_ip=Variable("1", "estimated probability of the impactors that are too rare to be listed; NaN for ranging"),
        diameter_guessed=Variable("1", "1 if the diameter comes from H alone, else 0"),
    ),
}

# The tables below are returned by the checks and the analyses. Where a store keeps the table of a check, its name there
# begins with KEPT.
TABLES["montecarlo"] = _table(
    "What `monte_carlo` returns: for each body a total without a date, then each date with hits or impactors.",
    "date",
    "time body",
    "",
    mjd_tdb=Variable(_MJD, "median of the hits, or else that of the likeliest impactor"),
    hits=Variable("1", "number of random orbits that hit"),
    ip=Variable("1", "hits over samples"),
    ip_low=Variable("1", "lower end of the 95 % interval"),
    ip_high=Variable("1", "upper end of the 95 % interval; for no hits, the 95 % upper bound"),
    impactors=Variable("1", "number of the listed impactors"),
    lov_ip=Variable("1", "their probability"),
    verdict=Variable(
        _TEXT, "`agrees` within 20 % or three sigma of the count, `differs`, or `missing` from the search"
    ),
)
TABLES["verification"] = _table(
    "What `verify` returns.",
    "impactor",
    "impactor time body sigma",
    "mjd_tdb",
    impactor=Variable("1", "row of `impactors`"),
    ip=TABLES["impactors"].variables["ip"],
    confirmed=_flag("whether it hits under the other integrator"),
    sigma_shift=Variable("1", "how far along the LOV the representative had to move for that"),
    time_shift_s=Variable("s", "how much later it then hits"),
    propagations=Variable("1", "number of propagations with the other integrator"),
)
TABLES["recall"] = _table(
    "What `audit` returns, first table: the share of the stretches that it met which the store lists.",
    "threshold",
    "threshold",
    "",
    threshold=Variable("1", "the probability above which stretches are counted"),
    stretches=_integer("number of the stretches that the audit met"),
    listed=_integer("those of them that lie in a listed impactor"),
    recall=Variable("1", "listed over stretches; NaN if there are none"),
    recall_low=Variable("1", "lower end of the 95 % interval"),
    recall_high=Variable("1", "upper end of the 95 % interval"),
    existing=Variable("1", "estimated number of all stretches, since one shorter than a step is met only by chance"),
    weighted_recall=Variable("1", "estimated share of those that is listed"),
)
TABLES["stretches"] = _table(
    "What `audit` returns, second table: every stretch of the LOV on which its orbits hit.",
    "stretch",
    "time body sigma",
    "mjd_tdb",
    sigma_in=Variable("1", "where the hits begin"),
    sigma_out=Variable("1", "where they end"),
    probability=Variable("1", "of the σ that hit"),
    hits=_integer("number of the audit's equally spaced orbits in it"),
    impactor=_integer("row of `impactors` that holds it; -1 if the search missed it"),
)
TABLES["recounts"] = _table(
    "What `audit` returns, third table: the likeliest impactors, counted anew by importance sampling.",
    "impactor",
    "impactor time body sigma",
    "mjd_tdb",
    impactor=_integer("row of `impactors`"),
    impactors=_integer("number of the listed impactors of that date that the count takes in, since they lie so close"),
    listed_ip=Variable("1", "their listed probability"),
    ip=Variable("1", "the counted probability"),
    ip_error=Variable("1", "its standard error; NaN if the count is unresolved"),
    hits=_integer("number of orbits that hit"),
    verdict=Variable(_TEXT, "`agrees` within 10 % and three standard errors, `differs`, or `unresolved`"),
)
TABLES["ephemeris"] = _table(
    "What `ephemeris` returns: for each time, the object and then each impactor alone. Places are astrometric, in the "
    "ICRF, and angles on the sky count from north through east. Where no orbit is left, the values are NaN.",
    "place",
    "time impactor",
    "",
    mjd_tdb=Variable(_MJD, "time of observation"),
    impactor=_integer("row of `impactors`; -1 for the object as a whole"),
    ip=Variable("1", "the impactor's probability; NaN for the object"),
    ra_deg=Variable("degree", "right ascension of the nominal or the representative; for ranging, of the middle orbit"),
    dec_deg=Variable("degree", "its declination"),
    rate_arcsec_min=Variable("arcsec/minute", "its motion on the sky"),
    direction_deg=Variable("degree", "the direction of that motion"),
    range_au=Variable("au", "its distance from the station"),
    v_mag=Variable("magnitude", "its brightness, for G = 0.15"),
    sigma_major_arcsec=Variable("arcsec", "RMS offset of the orbits along their long axis; NaN for fewer than ten"),
    sigma_minor_arcsec=Variable("arcsec", "the same across it"),
    axis_deg=Variable("degree", "the direction of the long axis"),
    radius_95_arcsec=Variable("arcsec", "of the circle about the place that holds 95 % of the probability"),
    radius_997_arcsec=Variable("arcsec", "the same for 99.7 %"),
    altitude_deg=Variable("degree", "above the horizon, without air; NaN at the Earth's centre"),
    sun_altitude_deg=Variable("degree", "the Sun's"),
    elongation_deg=Variable("degree", "from the Sun"),
    flying=Variable("1", "share of the probability that has not hit anything yet; the other values are of that"),
)
TABLES["corridor"] = _table(
    "What `corridor` returns: the points of an impactor's centre line, in order.",
    "waypoint",
    "time",
    "",
    mjd_tdb=Variable(_MJD, "when the orbit passes the height that was asked for"),
    part=_integer("number of the piece of the line, which can leave the body and come back"),
    sigma=Variable("1", "LOV parameter of the orbit; NaN for ranging"),
    latitude_deg=Variable("degree", "geodetic on WGS84, or selenographic"),
    longitude_deg=Variable("degree", "east, from -180 to 180"),
    speed_km_s=Variable("km/s", "relative to the body's centre"),
    entry_angle_deg=Variable("degree", "of that velocity below the horizontal"),
    width_km=Variable("km", "standard deviation across the line; NaN if it is not known"),
    ip=Variable("1", "the part of the impactor's probability that lies nearest to this point, along the line"),
    cumulative_ip=Variable("1", "the sum of that up to this point"),
)
TABLES["keyholes"] = _table(
    "What `keyholes` returns: where each later impactor crosses the Earth's target plane at one encounter.",
    "keyhole",
    "impactor time body",
    "sigma",
    impactor=_integer("row of `impactors`"),
    mjd_tdb=Variable(_MJD, "of the impact"),
    ip=TABLES["impactors"].variables["ip"],
    xi_km=Variable("km", "ξ of the representative at the encounter"),
    zeta_km=Variable("km", "its ζ"),
    width_km=Variable("km", "between the traces of the two ends of its stretch of the LOV; NaN for ranging"),
    distance_km=Variable("km", "the representative's least distance from the Earth's centre"),
    encounter_mjd_tdb=Variable(_MJD, "when it is there"),
    resonance=Variable(_TEXT, "`h:k` if it is back after h revolutions in k years, or `none`"),
    via_mjd_tdb=Variable(_MJD, "the next pass within 0.01 au, to which the resonance then leads; NaN if there is none"),
)


KEPT = "kept_"
CHECK_TABLES = ("montecarlo", "verification", "recall", "stretches", "recounts")


def declared(name: str) -> Table:
    """Return the declaration of a table. The name may have the prefix ``kept_`` or ``earlier_``.

    A store uses the first for the table of a check, and the stages use the second for what a finished result had found.
    """
    return TABLES[name.removeprefix(KEPT).removeprefix("earlier_")]


def manual_page() -> str:
    """Return the text of docs/variables.md, which lists every table and variable."""
    lines = ["# The store's variables", "", "Made from `lovflow/tables/registry.py` by `make docs`."]
    for name, table in TABLES.items():
        along = f" Dimension: `{table.dim}`. Coordinates are in bold." if table.dim else ""
        lines += [
            "",
            f"## {name}",
            "",
            table.description + along,
            "",
            "| Variable | Units | Meaning |",
            "|---|---|---|",
        ]
        for key, variable in table.variables.items():
            shown = f"**`{key}`**" if key in table.coordinates else f"`{key}`"
            values = f": {', '.join(f'`{label(code)}`' for code in variable.codes if code)}" if variable.codes else ""
            lines.append(
                f"| {shown} | {'' if variable.units == '1' else variable.units} | {variable.description}{values} |"
            )
    return "\n".join(lines) + "\n"
