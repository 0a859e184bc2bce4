import pytest
from hypothesis import given
from hypothesis import strategies as st

from lovflow.formats.designations import normalise, normalise_catalogued, spaced

SPELLINGS = {
    "2024YR4": ["2024 YR4", " 2024  yr4 ", "2024_YR4", "K24Y04R", "k24y04r", "(2024 YR4)", "2024 YR 4"],
    "2000SG344": ["K00SY4G"],
    "1979XB": ["J79X00B"],
    "2007TA418": ["K07Tf8A"],
    "2026CA620": ["_QC0000"],
    "433": ["00433", "(433)", "(433) Eros", "433 Eros (A898 PA)"],
    "101955": ["A1955"],
    "410777": ["f0777"],
    "620061": ["~000z"],
    "2040P-L": ["PLS2040", "2040 P-L"],
    "3138T-1": ["T1S3138"],
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_normalise__spellings(name):
    assert {normalise(text) for text in [name, spaced(name), *SPELLINGS[name]]} == {name}


@pytest.mark.parametrize("text", ["Apophis", "2024 test", "3 clones (wide)", " my orbit ", "P21vXyz", "0", "٤٣٣"])
def test_normalise__other_text_stays(text):
    assert normalise(text) == text


@given(st.text("0123456789 AKYRfk~_()-", max_size=10))
def test_normalise__idempotent(text):
    assert normalise(normalise(text)) == normalise(text)


def test_normalise_catalogued():
    texts = ["99942 Apophis", "2015 DU", " Bennu "]
    assert [normalise_catalogued(text) for text in texts] == ["99942", "2015DU", "Bennu"]
