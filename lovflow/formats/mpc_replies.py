"""Astrometry in JSON: a saved reply of the MPC's get-obs service, or a bare list of ADES records."""

from collections.abc import Iterator
from typing import Any

from lovflow.errors import InputError
from lovflow.formats.ades_tables import parse_objects
from lovflow.formats.ades_xml import parse_xml
from lovflow.formats.documents import entry, required
from lovflow.formats.entries import Entry, Note
from lovflow.formats.mpc80 import parse_mpc80
from lovflow.formats.text import located

_FORMS = ("xml", "ades_df", "obs80", "obs_df")  # a reply may hold several, and the first ones say the most


def _first(document: Any) -> Any:
    return document[0] if isinstance(document, list) else document


def is_astrometry(document: Any) -> bool:
    return isinstance(first := _first(document), dict) and not first.keys().isdisjoint({*_FORMS, "obstime"})


def parse_astrometry(document: Any) -> Iterator[Entry | Note]:
    if "obstime" in _first(document):
        yield from parse_objects(document if isinstance(document, list) else [document])
        return
    # One reply for each object that was asked for, and then perhaps the status.
    for reply in document if isinstance(document, list) else [document]:
        if isinstance(reply, dict):
            yield from _reply(reply)


def _reply(reply: dict[str, Any]) -> Iterator[Entry | Note]:
    if not (form := next((form for form in _FORMS if reply.get(form)), None)):
        raise InputError("the MPC's reply holds no observation")
    content = required(reply, form, list if form.endswith("_df") else str)
    with located(f"in its {form.upper()}"):
        if form == "obs_df":
            content = "\n".join(str(entry(row, "obs80")) for row in content)
        if form == "ades_df":
            yield from parse_objects(content)
        else:
            yield from (parse_xml if form == "xml" else parse_mpc80)(content)
