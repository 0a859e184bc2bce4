"""Files as editors and transfers leave them give the same result, and damaged ones only an `InputError`."""

import contextlib
import json
import re
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lovflow.errors import InputError, LovflowWarning
from lovflow.formats.reading import parse
from lovflow.formats.text import decode
from tests.formats.samples import FILES, ORBITS, RISK, essence, read, read_risk_table, write


def tabbed(text):
    """Tabs wherever blanks lead up to a tab stop, as `unexpand -a` leaves them."""
    lines = (re.findall(".{1,8}", line) for line in text.split("\n"))
    return "\n".join("".join(re.sub(r"  +$", "\t", cell) for cell in cells) for cells in lines)


FORMS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 BE without a mark": lambda text: text.encode("utf-16-be"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "tabs": tabbed,
    "blank lines": lambda text: "\n" + text.replace("\n", "\n \n"),
    "trailing blanks": lambda text: text.replace("\n", " \t\n"),
    "indent": lambda text: "  " + text.replace("\n", "\n  "),
    "no final line end": str.rstrip,
    "D exponents": lambda text: re.sub(r"(?<=\d)[eE](?=[+-]?\d)", "D", text),
    "title": lambda text: "Données of 2031 AB12, saved 2031-02-01\n=====\n".encode("cp1252") + text.encode(),
    "fence": lambda text: f"```text\n{text}\n```\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_ordinary_forms(tmp_path, form):
    for key, text in FILES.items():
        assert essence(read(tmp_path, FORMS[form](text), "wrong.csv")) == essence(read(tmp_path, text)), key
    assert read_risk_table(write(tmp_path, FORMS[form](RISK))) == read_risk_table(write(tmp_path, RISK))


@pytest.mark.parametrize("change", [str.upper, str.lower])
@pytest.mark.parametrize("key", [key for key in FILES if key != "mpc80"])
def test_other_letter_case(tmp_path, key, change):
    text = change(FILES[key]).replace("NULL", "null")
    cased = ("credit", "band", "catalog") if key == "rwo" else ("credit", "band")
    assert essence(read(tmp_path, text), cased) == essence(read(tmp_path, FILES[key]), cased)


@pytest.mark.parametrize("key", ORBITS)
def test_truncation__never_gives_another_orbit(key):
    text = ORBITS[key]
    whole = essence(parse(text, Path("whole"))[0])
    for size in range(len(text.rstrip())):
        with pytest.raises(InputError):
            parse(decode(text[:size].encode()), Path("cut"))
    assert essence(parse(text.rstrip(), Path("bare"))[0]) == whole


def read_or_refuse(data):
    with contextlib.suppress(InputError, LovflowWarning):
        found = parse(decode(data), Path("damaged"))
        assert found
        assert all(each.name.strip() for each in found)


SCRAPS = st.sampled_from(["", "\n", " ", "-", "9", "e300", "e-320", "nan", "|", '"', "<", "²", "٣", "\t", "S", "="])


@pytest.mark.parametrize("key", FILES)
@settings(max_examples=100)
@given(edits=st.lists(st.tuples(st.integers(0, 10**4), st.integers(0, 12), SCRAPS | st.text(max_size=2)), max_size=3))
def test_damaged_text(key, edits):
    text = FILES[key]
    for position, size, scrap in edits:
        start = position % len(text)
        text = text[:start] + scrap + text[start + size :]
    read_or_refuse(text.encode())


def with_one_value_replaced(document, value):
    yield value
    if isinstance(document, dict | list):
        for key in document if isinstance(document, dict) else range(min(len(document), 2)):
            for replaced in with_one_value_replaced(document[key], value):
                copy = document.copy()
                copy[key] = replaced
                yield copy


@pytest.mark.parametrize("value", [None, [], [[]], {"a": 1}, "x", True, 1e308, 1e-320], ids=repr)
def test_damaged_structure(value):
    for key in ("sbdb", "mpc_orb"):
        for document in with_one_value_replaced(json.loads(FILES[key]), value):
            read_or_refuse(json.dumps(document).encode())
