"""Says in words how complete a search was: what it may have missed, and which command would look there."""

import math
import shlex
from typing import Any

from lovflow.formats.text import printable
from lovflow.prepare.limits import RANGES, budget_of
from lovflow.risk.summary import distrust, is_cut_short, unresolved_ip
from lovflow.store.entries import is_ranged

_ANEW = "a run into a new store with"  # an existing store refuses a run with other settings
_DEEPER = 10  # a proposed search goes this many times deeper than the present one
_LOWEST_FLOOR, _MOST_SAMPLES = RANGES["ip_floor"][0], int(RANGES["samples"][1])
_WIDEST_SIGMA = 7.0  # beyond this lies a probability of only 3e-12, so no wider search is proposed
_MOST_COUNTED = 100_000_000  # the limit of `montecarlo`
_EXPECTED_HITS = 3  # if this many hits are expected, a count finds at least one with 95 % confidence


def command(verb: str, store: str, name: str | None, *options: str) -> str:
    """Return a lovflow command line for a message, quoted for a shell and set in backticks."""
    place = f"./{store}" if store.startswith("-") else store
    named = [] if name is None else [f"--object={name}"] if name.startswith("-") else ["--object", name]
    return f"`{printable(shlex.join(['lovflow', verb, place, *named, *options]))}`"


def _count(store: str, name: str | None, ip: float) -> str:
    """Return a `montecarlo` command with enough samples to find an impactor of probability `ip` at 95 % confidence.

    The number of samples is capped at that command's limit.
    """
    samples = min(_MOST_COUNTED, 10 ** math.ceil(math.log10(_EXPECTED_HITS / ip)))
    return command("montecarlo", store, name, "--samples", f"{max(samples, 10_000):.0e}".replace("e+0", "e"))


def _of_ranging(attrs: dict[str, Any], store: str, name: str | None) -> list[str]:
    """Return the sentences on the completeness of a result of ranging."""
    summary, samples = attrs["summary"], attrs["settings"]["samples"]
    if summary["complete_ip"] is None:
        return ["the surface of orbits is unresolved, so any probability could hide beyond it. More observations help."]
    said = [f"ranging has met every impactor above IP {summary['complete_ip']:.2g}, at 95 % confidence."]
    if (more := min(_DEEPER * samples, _MOST_SAMPLES)) > samples:
        said.append(f"After the first month, {_ANEW} `--samples {more}` looks deeper.")
    if lost := summary["unresolved_probability"]:
        said.append(f"Samples that failed could hide an IP of {lost:.1g}; {_count(store, name, lost)} draws new ones.")
    return [*said, f"Orbits that were left out could add at most {summary['cut_probability']:.1g}."]


def _more_budget(attrs: dict[str, Any]) -> str:
    """Return the advice to run again with a budget that is ten times as large."""
    budget = budget_of(attrs["settings"].get("budget"), attrs["summary"]["floor_ip"])
    return f"{_ANEW} `--budget {min(_DEEPER * budget, RANGES['budget'][1])}` does more"


def _depth(attrs: dict[str, Any], store: str, name: str | None) -> list[str]:
    """Return sentences on how deep the search of the LOV went, what stays unresolved, and how to look deeper."""
    summary, is_adaptive = attrs["summary"], attrs["settings"]["densify"] == "adaptive"
    floor, rare_ip = summary["floor_ip"], summary.get("rare_ip")
    if floor is None:
        return [
            "no line can stand for so short an arc, so any probability could hide beside it. Use `--method ranging`."
        ]
    is_patchy = summary["scattered_probability"] and not is_adaptive
    but = ", except where encounters have scattered the orbits" if is_patchy else ""
    if cause := distrust(summary, attrs.get("notes", ())):
        said = [f"none is claimed, since {cause}. The search looked down to IP {floor:.2g}."]
    elif summary["complete_ip"] > floor:
        said = [
            f"the search looked down to IP {floor:.2g}, and is complete down to IP {summary['complete_ip']:.2g}{but}."
        ]
    else:
        said = [f"the search is complete down to IP {floor:.2g}{but}."]
    if rare_ip:
        said.append(f"The impactors that it misses may add about {rare_ip:.1g}.")
    if count := summary["unresolved_intervals"]:
        hidden = unresolved_ip(summary)
        pieces = f"{count:,.0f} pieces of the LOV stay" if count > 1 else "One piece of the LOV stays"
        said.append(f"{pieces} unresolved, and could hide an IP of up to about {hidden:.1g}.")
    elif summary["unresolved_probability"]:  # release 0.1.0 did not count them
        said.append(f"What stays unresolved could hide an IP of at most {summary['unresolved_probability']:.1g}.")
    elif (summary.get("unresolved_ip") or 0) > (summary.get("budget_ip") or 0):
        said.append(f"Orbits beside the LOV stay unresolved, and could hide an IP of {summary['unresolved_ip']:.1g}.")
    elif not summary.get("budget_ip"):
        said.append("Nothing stays unresolved.")
    if budget_ip := summary.get("budget_ip"):
        said.append(f"The budget of propagations cut the work off below IP {budget_ip:.1g}; {_more_budget(attrs)}.")
    if not is_adaptive and (is_patchy or summary["unresolved_probability"]):
        said.append(f"To look there, run {command('densify', store, name)}.")
    elif budget_ip and attrs["settings"].get("budget"):
        pass  # a deeper densification would be held to the same budget
    elif (rare_ip or count) and floor > _LOWEST_FLOOR:
        deeper = command("densify", store, name, "--ip-floor", f"{max(floor / _DEEPER, _LOWEST_FLOOR):.2g}")
        said.append(f"To look deeper, run {deeper}.")
    elif rare_ip or count:
        said.append("Densification can look no deeper.")
    if is_adaptive and count and hidden > _DEEPER * floor and hidden * _MOST_COUNTED >= _EXPECTED_HITS:
        said.append(f"A count settles what then remains: {_count(store, name, hidden)}.")
    return said


def _beyond(attrs: dict[str, Any], store: str, name: str | None) -> str:
    """Return the sentence on the probability that lies beyond the ends of the sampled LOV, and how to reach it."""
    cut, sigma_max = attrs["summary"]["cut_probability"], attrs["settings"]["sigma_max"]
    if is_cut_short(attrs["summary"], sigma_max):
        remedy = "`--method ranging`" if "arc" in attrs else "the observations"
        return f"Orbits that the LOV does not reach could add at most {cut:.1g}; {_ANEW} {remedy} may reach them."
    wider = f"; {_ANEW} `--sigma-max {sigma_max + 1:g}` takes in more" * (sigma_max + 1 <= _WIDEST_SIGMA)
    return f"Orbits beyond {sigma_max:g} sigma could add at most {cut:.1g}{wider}."


def completeness_line(attrs: dict[str, Any], store: str = "STORE", *, is_named: bool = False) -> str:
    """Return the paragraph on an object's completeness, with the commands that would search further.

    If `is_named`, those commands name the object, as they must for a store with several objects.
    """
    where = attrs, store, attrs["object"] if is_named else None
    return "Completeness: " + " ".join(_of_ranging(*where) if is_ranged(attrs) else [*_depth(*where), _beyond(*where)])
