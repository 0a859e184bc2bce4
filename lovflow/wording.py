"""Turn a message that names Python's arguments into one that names the command line's options.

An error, a warning or a line of the log names an argument in backticks, alone like `ip_star` or with a value like
`method="lov"`. That is right for a caller in Python. The command line translates such a message when it prints it, and
a store always keeps the translation, so that its bytes do not depend on who wrote it.
"""

import re

# The arguments whose option has the same name, with hyphens in place of underscores.
_SAME_NAME = """
    alert_palermo as_of asteroid_file asteroids between budget chunk_size contact coordinates debias delta densify
    diameter_m direction encounter engine ephemeris h_mag height_km impactor ip_floor ip_star k_max keep keep_tables lov
    max_requests max_step method min_ip observed_until only overwrite points_per_side prune renew replay samples
    sampling scheduler seed sigma_max solve source station
    field fields fill limit_mag night station_sigma step top until weights workers yarkovsky
"""
# The command line's words for each argument, and for the few phrases that do not follow from the argument's name.
OPTIONS = {name: "--" + name.replace("_", "-") for name in _SAME_NAME.split()} | {
    "mode": "--densify",
    "name": "--object",
    "returns": "--return",
    "start": "--orbit",
    "store": "--out",
    "time": "--at",
    "times": "--at",
    "what": "--astrometry",
    "start_time": "--from",
    "end_time": "--to",
    "accuracy_arcsec": "--accuracy",
    "min_elongation_deg": "--min-elongation",
    "min_altitude_deg": "--min-altitude",
    "max_sun_altitude_deg": "--max-sun-altitude",
    "h_sigma_mag": "--h-sigma",
    "light_curve_mag": "--light-curve",
    "exposure_s": "--exposure",
    "seeing_arcsec": "--seeing",
    "asteroids=False": "--no-asteroids",
    "scaled=False": "--unscaled",
    "scaled=True": "no --unscaled",
    "run(overwrite=True)": "run --overwrite",
}
_MARKED = re.compile(
    r"""
    (?<![^\s(\[])  # each alternative starts a word, which an apostrophe or a part of a path does not
    (?: '[^'\n]*' | "[^"\n]*"  # a user's text, which messages quote
      | (?:table|variable|coordinate)\ `[^`\n]*`  # some of these share their name with an argument
      | `(?P<argument>[^`\n]*)`(?![\w/]|\.\w)
    )
    """,
    re.VERBOSE,
)


def _translated(marked: re.Match[str]) -> str:
    argument = marked["argument"] or ""
    if argument in OPTIONS:
        return OPTIONS[argument]
    name, _, value = argument.partition("=")
    if name not in OPTIONS or value in ("False", "None"):
        return marked[0]
    return OPTIONS[name] if value == "True" else OPTIONS[name] + " " + value.strip('"')


def for_command_line(message: str) -> str:
    """Return a message with the command line's option in place of each Python argument that it names in backticks.

    So `ip_star` becomes --ip-star, `method="lov"` becomes --method lov, and `overwrite=True` becomes --overwrite. Any
    other word in backticks stays, and so does quoted text. To name a table, write "the table `samples`".
    """
    return _MARKED.sub(_translated, message)
