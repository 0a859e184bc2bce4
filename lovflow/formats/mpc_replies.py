"""Read astrometry in JSON: a saved reply of the MPC's get-obs service or JPL's Scout, or a list of ADES records."""

import math
from collections.abc import Iterator
from typing import Any

from lovflow.errors import InputError
from lovflow.formats.ades_tables import parse_objects
from lovflow.formats.ades_xml import parse_xml
from lovflow.formats.designations import is_permanent
from lovflow.formats.documents import entry, refuse_error_reply, required
from lovflow.formats.entries import Note, ParsedRecord
from lovflow.formats.mpc80 import parse_mpc80
from lovflow.formats.text import located

# The keys under which a reply can hold observations. It may have several, so the most informative come first. The last
# key is Scout's, and holds 80-column records.
_FORMS = ("xml", "ades_df", "obs80", "obs_df", "filempc")


def _first(document: Any) -> Any:
    return document[0] if isinstance(document, list) else document


def is_astrometry(document: Any) -> bool:
    first = _first(document)
    return isinstance(first, dict) and (_is_scouts(first) or not first.keys().isdisjoint({*_FORMS, "obstime"}))


def _is_scouts(reply: dict[str, Any]) -> bool:
    return "scout" in str(entry(reply, "signature.source")).lower()


def parse_astrometry(document: Any) -> Iterator[ParsedRecord | Note]:
    if "obstime" in _first(document):
        yield from parse_objects(document if isinstance(document, list) else [document])
        return
    # The list has one reply for each object that was asked for, and may end with a status code.
    for reply in document if isinstance(document, list) else [document]:
        if isinstance(reply, dict):
            yield from _as_one_object(list(_reply(reply)))


def _as_one_object(parsed: list[ParsedRecord | Note]) -> list[ParsedRecord | Note]:
    """Give every record of a reply all the designations in it, since a service answers for one object.

    The designation of the latest observation comes first: after a link, the MPC files new ones under the primary one.
    """
    records = [each for each in parsed if isinstance(each, ParsedRecord)]
    records.sort(key=lambda record: -record.fields["mjd_utc"] if record.fields else math.inf)
    names = sorted(dict.fromkeys(name for record in records for name in record.names), key=is_permanent, reverse=True)
    shared: dict[str, Any] = {"names": tuple(names)} if names or not records else {"temporary": records[0].temporary}
    return [each._replace(**shared) if isinstance(each, ParsedRecord) else each for each in parsed]


def _reply(reply: dict[str, Any]) -> Iterator[ParsedRecord | Note]:
    """Yield the records of one reply, from the first of `_FORMS` that it holds."""
    if not (form := next((form for form in _FORMS if reply.get(form)), None)):
        refuse_error_reply(reply)
        if _is_scouts(reply):
            raise InputError("Scout's reply holds no observation; ask for one object, with file=mpc")
        raise InputError("the MPC's reply holds no observation")
    content = required(reply, form, list if form.endswith("_df") else str)
    with located(f"in its {form.upper()}"):
        if form == "obs_df":
            content = "\n".join(str(entry(row, "obs80")) for row in content)
        if form == "ades_df":
            yield from parse_objects(content)
        else:
            yield from (parse_xml if form == "xml" else parse_mpc80)(content)
