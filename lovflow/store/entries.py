"""How one object stands in a store: complete, failed, unfinished, damaged or outdated."""

import zlib
from dataclasses import dataclass
from typing import Any

from lovflow.store.location import METADATA, OUTDATED, Location
from lovflow.store.workspace import Workspace
from lovflow.tables.codes import Status

TABLE_LENGTHS = "table_lengths"  # an attribute of a result, by which the stages notice a selection of its rows
STATUS_WORDS = {
    Status.NOT_COMPUTED: "incomplete",
    Status.FAILED: "failed",
    Status.DAMAGED: "damaged",
    Status.OUTDATED: "outdated",
}


@dataclass(frozen=True)
class Entry:
    """How one object stands in a store. If it is outdated, `attrs` and `path` are those of the earlier result."""

    name: str
    group: str
    status: Status
    cause: str
    attrs: dict[str, Any]
    path: str = ""  # of the group with the tables
    successor: "Entry | None" = None  # for an outdated result, the entry of the new run, which is unfinished or failed
    is_moved: bool = False  # whether the present in `attrs` is later than the one for which the tables were rated
    # Whether this was read from a monitored store's catalogue, with no look at the object's group. `attrs` then has
    # only what a listing needs.
    is_recorded: bool = False

    @property
    def present(self) -> "Entry":
        """Return the entry of the object's latest input: this one, or for an outdated result that of the new run."""
        return self.successor or self


def is_ranged(attrs: Any) -> bool:
    """Tell whether the attributes of an object are those of ranging, and not of the LOV."""
    return bool(attrs.get("method") == "ranging")


def check_group(location: Location, group: str, *, deep: bool) -> tuple[dict[str, Any] | None, str]:
    """Return a group's attributes, and what is wrong with its files. `deep` compares checksums as well as sizes."""
    document = location.read_json(f"{group}/{METADATA}")
    attrs = document.get("attributes") if isinstance(document, dict) else None
    if not isinstance(attrs, dict) or "manifest" not in attrs:
        return None, f"{group}/{METADATA} is missing or broken"
    sizes = location.sizes(group)
    for key, (size, checksum) in attrs["manifest"].items():
        if key not in sizes:
            return attrs, f"{group}/{key} is missing"
        if sizes[key] != size or (deep and zlib.crc32(location.read(f"{group}/{key}") or b"") != checksum):
            return attrs, f"{group}/{key} is not as it was written"
    return attrs, ""


def check_object(location: Location, group: str, expected: dict[str, Any], *, deep: bool) -> Entry:
    """Return how an object stands. `expected` is its row in the root, with its name and the digest of its input."""
    present = _check_present(location, group, expected, deep=deep)
    if present.status == Status.COMPLETE:
        return present
    # An earlier result is still in the object's own group if the run was killed before it could be set aside.
    aside = f"{group}/{OUTDATED}"
    for path in (group, aside) if present.status == Status.NOT_COMPUTED else (aside,):
        attrs, fault = check_group(location, path, deep=deep)
        if attrs and attrs.get("tables") and not fault:
            cause = f"new run {STATUS_WORDS[present.status]}: {present.cause}"
            return Entry(present.name, group, Status.OUTDATED, cause, attrs | {OUTDATED: True}, path, present)
    return present


def _check_present(location: Location, group: str, expected: dict[str, Any], *, deep: bool) -> Entry:
    attrs, fault = check_group(location, group, deep=deep)
    if attrs is None or attrs.get("digest") != expected["digest"]:
        steps = Workspace(location, group, expected["digest"]).finished()
        done = ", ".join(f"{step} {count}/{chunks}" for (step, chunks), count in steps.items())
        return Entry(
            expected["name"],
            group,
            Status.NOT_COMPUTED,
            "unfinished" + (f" (saved: {done})" if done else ""),
            {},
        )
    if fault:
        return Entry(expected["name"], group, Status.DAMAGED, fault, {})
    return Entry(
        expected["name"],
        group,
        Status.FAILED if "cause" in attrs else Status.COMPLETE,
        attrs.get("cause", ""),
        attrs,
        group,
    )
