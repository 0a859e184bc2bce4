import csv
import html
import io
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace

import pytest

import lovflow
from lovflow.formats.text import printable
from lovflow.prepare.sources import input_sha256
from lovflow.store.reading import Store
from lovflow.views import briefing, report
from tests.helpers import SMALL, YR4, cli_json, lovflow_cli

HOSTILE = '=1+1"<script>document.title="owned"</script><img src=x>$\\frac{$[bold]{{7*7}}\x1b[2J'


@pytest.fixture(scope="module")
def hostile_store(tmp_path_factory, catalogs):
    store = tmp_path_factory.mktemp("hostile") / "s"
    inputs = [
        replace(lovflow.read(YR4), name=HOSTILE, credit=HOSTILE),
        catalogs / "2024BX1.toml",
        catalogs / "2023DZ2.toml",
    ]
    lovflow.run(inputs, store, lovflow.Settings(**SMALL | {"until": "2034"}))
    lovflow_cli("report", store, "--out", store.parent / "report.html")
    return store


@pytest.mark.slow
def test_a_hostile_name_stays_text(hostile_store):
    assert cli_json("risk-list", hostile_store)[0]["object"] == HOSTILE
    for name in ("impactors", "risk-list", "status"):
        assert "\x1b" not in lovflow_cli(name, hostile_store).stdout
    assert next(csv.DictReader(io.StringIO(lovflow_cli("risk-list", hostile_store, "--format", "csv").stdout)))[
        "object"
    ].startswith("'=1+1\"<")
    page = (hostile_store.parent / "report.html").read_text()
    assert page.count("<script") == 1
    assert "{{7*7}}" in page
    assert all(address.startswith(("data:", "#")) for address in re.findall(r'(?:src|href)="([^"]*)"', page))


def in_chromium(page, script, folder):
    """What a script returns when the page has loaded, in a browser that can reach no host."""
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or pytest.skip("needs Chromium")
    probe = f"""<script>addEventListener("load", () => {{
      const table = document.querySelector("table"), search = document.getElementById("search");
      const shown = () => [...table.tBodies[0].rows].filter(row => row.offsetHeight);
      const column = (at) => shown().map(row => row.cells[at].textContent);
      const sorted = (at) => {{ table.querySelectorAll("th button")[at].click(); return column(at); }};
      const found = (text) => {{ search.value = text; search.dispatchEvent(new Event("input")); return column(0); }};
      document.body.textContent = JSON.stringify({script});
    }});</script>"""
    (folder / "page.html").write_text(page.replace("</body>", probe + "</body>"), "utf-8")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    words = [
        f"--{flag}" for flag in [*flags.split(), "disable-sync", "dump-dom", "host-resolver-rules=MAP * ~NOTFOUND"]
    ]
    words += [f"--user-data-dir={folder / 'profile'}", *["--no-sandbox"] * (os.geteuid() == 0)]
    address = (folder / "page.html").as_uri() + "#object-30"
    dom = subprocess.run([browser, *words, address], capture_output=True, text=True, check=True, timeout=120).stdout
    return json.loads(html.unescape(re.search(r"<body>(.*)</body>", dom, re.DOTALL)[1]))


@pytest.mark.slow
def test_the_report_sorts_and_searches_in_chromium(tmp_path, hostile_store):
    script = """{title: document.title, name: document.querySelector("h2").firstChild.textContent.trim(),
      orders: [sorted(5), sorted(5)], found: [found("2024bx"), found("2032-12"), found("nothing"), found("").length],
      pictures: [...document.images].map(image => [image.alt, image.naturalWidth]),
      green: getComputedStyle(document.querySelector("td.torino-1")).backgroundColor}"""
    seen = in_chromium((hostile_store.parent / "report.html").read_text("utf-8"), script, tmp_path)
    assert (seen["title"], seen["name"]) == ("Impact risk of 3 objects, up to 2034-01-01", HOSTILE)
    assert [float(cell) for cell in seen["orders"][0]] == pytest.approx([0, 0, 9.5e-3], rel=0.1)  # 2024 BX1 is past
    assert seen["orders"][1] == seen["orders"][0][::-1]
    assert seen["found"] == [["2024 BX1"], [printable(HOSTILE)], [], 3]
    assert {"The corridor on a map", "The keyholes on the target plane"} <= {text for text, _ in seen["pictures"]}
    assert all(width for _, width in seen["pictures"])
    assert seen["green"] == "rgb(127, 214, 127)"


@pytest.mark.slow
def test_a_long_list_builds_only_the_page_that_is_asked_for(tmp_path, hostile_store):
    store = Store(hostile_store)
    rows, sections = report.sections_of(store, illustrated=0)
    page = report.page(
        store, [rows[0], rows[1]] * 999 + [rows[2]] * 2, [sections[1], sections[0]] * 999 + [sections[2]] * 2
    )
    script = """{title: document.title, headings: [...document.querySelectorAll("h2")].map(each => each.textContent),
      ip: sorted(5).at(-1), found: found("script").length, images: document.images.length}"""
    seen = in_chromium(page, script, tmp_path)
    assert seen["headings"] == [f"{HOSTILE} to the list"]
    assert (seen["title"][:28], seen["ip"], seen["found"], seen["images"]) == (
        "Impact risk of 2,000 objects",
        "9.47e-03",
        999,
        0,
    )


def text_of(store):
    page = report.render(Store(store), illustrated=0)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page[page.index("<body>") :])).split())


def test_an_objects_page_opens_with_three_sentences(small_store):
    text = text_of(small_store)
    assert text.startswith(
        "Impact risk of 2024 YR4, from an orbit of 2025-01-13 2024 YR4 can hit the Earth, and can hit the Moon. "
        "The likeliest date is 2032-12-22, with a chance of 1 in 106 (0.95 %);"
    )
    assert all(each in text for each in ("Size 57 m guessed", "no official source", "MOID 0.0027", "17.3 km/s"))
    assert "orbit is old" not in text


def test_a_harmless_object_says_how_far_the_search_looked_and_how_old_its_orbit_is(harmless_store):
    text = text_of(harmless_store)
    assert "No impact of (433) Eros on the Earth was found up to 2011-01-01." in text
    assert "chances down to 1 in 1,000,000" in text
    assert "The orbit is old" in text


def test_the_last_observation_comes_from_the_orbit_file_and_changes_no_hash(catalogs):
    orbit = lovflow.read(catalogs / "2024YR4-2025-06.toml")
    data = briefing.Data.of(lovflow.stages.sample(orbit, lovflow.Settings(**SMALL | {"until": "2026"})).compute())
    assert data.sentence.endswith("from observations up to 2025-05-11.")
    assert (data.warning("2025-06-03"), "1.6 years" in data.warning("2026-12-24")) == (None, True)
    assert input_sha256(orbit) == input_sha256(replace(orbit, last_observed=""))
    with pytest.raises(lovflow.InputError, match="write it like"):
        replace(orbit, last_observed="May")


@pytest.mark.parametrize(
    ("ip", "words"),
    [
        (9.47e-3, "1 in 106"),
        (0.25, "1 in 4"),
        (0.188, "1 in 5.3"),
        (0.874, "87 in 100"),
        (0.999, "over 99 in 100"),
        (2.34e-6, "1 in 427,000"),
    ],
)
def test_odds(ip, words):
    assert briefing.odds(ip) == words
