"""The commands that print a store give what was asked for."""

import json
from dataclasses import replace

import pytest

import lovflow
from tests.helpers import SMALL, YR4, lovflow_cli
from tests.released.recipe import output_of


def test_table_summary__selects_the_named_object(tmp_path):
    store, orbit = tmp_path / "s", lovflow.read(YR4)
    lovflow.run([orbit, replace(orbit, name="twin")], store, lovflow.Settings(**SMALL | {"until": "2026"}))
    everything = json.loads(output_of("table", store, "summary", "--format", "json"))
    named = json.loads(output_of("table", store, "summary", "--object", "twin", "--format", "json"))
    assert (len(everything), len(named)) == (2, 1)
    assert named == [row for row in everything if row["object"] == "twin"]
    refused = lovflow_cli("table", store, "summary", "--object", "nobody", status=2)
    assert (refused.stdout, "has no object 'nobody'" in refused.stderr) == ("", True)


@pytest.mark.slow
def test_ephemeris__prints_the_times_asked_for(small_store):
    times = ["1900-01-01T00:00:00", "1961-06-30T12:00:00", "1962-01-01T00:00:00", "2017-01-01T00:00:00"]
    text = output_of("ephemeris", small_store, "--station", "500", "--top", 0, "--format", "json", "--at", *times)
    assert [row["time"] for row in json.loads(text)] == [f"{time}.000" for time in times]
