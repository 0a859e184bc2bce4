"""The report in headless Chromium, which can reach no host."""

import shutil
from dataclasses import replace

import pytest

from lovflow.formats.text import printable
from lovflow.store.reading import Store
from lovflow.views import report
from lovflow.views.report.pages import pages_of
from tests.views.conftest import HOSTILE

pytestmark = pytest.mark.slow
_FLAGS = "disable-gpu disable-quic no-first-run disable-background-networking disable-component-update disable-sync"
ROWS = "#risk-list tbody tr:visible"


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser") or pytest.skip("needs Chromium")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        flags = [f"--{flag}" for flag in (*_FLAGS.split(), "host-resolver-rules=MAP * ~NOTFOUND")]
        yield playwright.chromium.launch(executable_path=path, args=flags)


@pytest.fixture(scope="module")
def files(varied_store, tmp_path_factory):
    """The store's report; a long one, in which each object has 60 copies; and that rebuilt in another order."""
    folder, store = tmp_path_factory.mktemp("reports"), Store(varied_store)
    pages = pages_of(store, illustrated=0)
    copies = [
        replace(page, entry=replace(page.entry, name=f"copy {n} of {page.entry.name}"), history=page.history[:0])
        for page in pages
        for n in range(60)
    ]
    lists = {"short": pages, "long": [*copies[:300], *pages, *copies[300:]], "rebuilt": [*pages[::-1], *copies]}
    for name, own in lists.items():
        (folder / f"{name}.html").write_text(report.html_of(store, own, illustrated=False), "utf-8")
    (folder / "elsewhere.html").write_text("<p>Another site</p>")
    return {name: (folder / f"{name}.html").as_uri() for name in (*lists, "elsewhere")}


@pytest.fixture
def visit(browser, files):
    context, faults = browser.new_context(offline=True), []
    context.on("request", lambda request: request.url.startswith("file:") or faults.append(request.url))
    context.on("weberror", lambda error: faults.append(error.error))

    def visit(name, address="", width=1280):
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 844})
        page.goto(files[name] + address)
        return page

    yield visit
    context.close()
    assert faults == []


def cut_off(page):
    """Return the texts of the visible cells that lie outside the window or their box, or are too narrow for them."""
    return page.evaluate("""() => [...document.querySelectorAll("table.brief :is(th, td)")].filter((cell) => {
      const box = cell.getBoundingClientRect();
      const edge = Math.min(innerWidth, (cell.closest(".scroll") ?? document.body).getBoundingClientRect().right);
      return box.width && (box.right > edge + 1 || cell.scrollWidth > cell.clientWidth + 1);
    }).map((cell) => cell.textContent)""")


def headings(page):
    return page.locator("#risk-list th:visible").all_inner_texts()


@pytest.mark.parametrize("width", [390, 768, 1920])
def test_nothing_is_cut_off_at_any_width(visit, width):
    page = visit("long", width=width)
    assert headings(page)[:6] == ["object", "size", "date", "chance", "Palermo", "Torino"]
    assert ("data of" in headings(page)) == (width == 1920)
    assert cut_off(page) == []
    first = page.locator(ROWS).first.inner_text().split()
    assert {"2032-12-22", "60"} <= set(first)
    assert page.locator(".opening").first.bounding_box()["y"] < 200
    for address in ("", "#object/2024YR4"):
        page = visit("short", address, width)
        assert (cut_off(page), page.evaluate("document.documentElement.scrollWidth <= innerWidth")) == ([], True)


def test_the_other_columns_come_on_demand(visit):
    page = visit("short", width=390)
    page.get_by_label("Show all columns").first.check()
    assert headings(page)[-2:] == ["data of", "searched to"]


@pytest.mark.parametrize("name", ["short", "long"])
def test_the_keyboard_alone_leads_to_a_page_and_back(visit, name):
    page = visit(name)

    def focused():
        return page.evaluate("document.activeElement.id || document.activeElement.textContent")

    for _ in range(40):
        page.keyboard.press("Tab")
        if focused() == "search":
            break
    page.keyboard.type("2025 aa")
    for _ in range(90):
        page.keyboard.press("Tab")
        if focused() == "2025 AA":
            break
    page.keyboard.press("Enter")
    page.wait_for_function("document.title.startsWith('2025 AA: ')")
    assert (focused(), page.locator("#list").is_visible()) == ("2025 AA", False)
    page.keyboard.press("Shift+Tab")
    page.keyboard.press("Enter")
    page.wait_for_selector("#list", state="visible")
    assert (focused(), page.input_value("#search")) == ("2025 AA", "2025 aa")


def test_a_link_names_its_object_and_survives_a_rebuild_and_a_renaming(visit):
    address = visit("long").get_by_role("link", name="2025 AA", exact=True).last.get_attribute("href")
    page = visit("rebuilt", address)
    assert (page.locator("h2:visible").inner_text(), page.title()[:9]) == ("2025 AA", "2025 AA: ")
    assert visit("rebuilt", "#object/2004MN4").locator("h2:visible").inner_text() == "(99942) Apophis"
    for gone in ("#object/1999ZZ", "#object-3"):
        assert "not in the report" in visit("rebuilt", gone).locator("#missing:visible").inner_text()


def test_a_hostile_name_stays_text_on_its_page(visit):
    page = visit("long")
    page.get_by_role("link", name=printable(HOSTILE), exact=True).last.click()
    page.wait_for_selector("#opened h2")
    assert (page.locator("h2:visible").inner_text(), page.locator("img").count()) == (printable(HOSTILE), 0)
    assert page.title().startswith(printable(HOSTILE))


def test_search_finds_the_year_of_any_impact_and_not_that_of_the_data(visit):
    page = visit("short")

    def found(text):
        page.fill("#search", text)
        return {name.split("\n")[0].strip() for name in page.locator(f"{ROWS} a").all_inner_texts()}

    assert found("2032") == found("2032-12-22") == {"2024 YR4", "2025 AA", printable(HOSTILE)}
    assert found("2025") == {"2025 AA", "2025 AB", "2025 AC"}
    assert (found("apophis"), found("outdated"), found("failed"), found("2033")) == (
        {"(99942) Apophis"},
        {"2025 AC"},
        {"unreadable.toml"},
        set(),
    )


def test_a_failed_or_outdated_object_has_no_figures_and_sorts_last(visit):
    page = visit("long")
    for _ in range(2):
        page.locator("#risk-list").get_by_role("button", name="chance").click()
        chances = page.locator("#risk-list tbody td:nth-child(4)").all_inner_texts()
        assert chances[-122:] == ["unknown"] * 122
    assert (chances[0].split("\n")[0], chances[-123]) == ("1 in 60", "none found")
    assert "does not mean no risk" in visit("long", "#object/unreadable.toml").locator("#opened").inner_text()
    assert "Outdated: " in visit("long", "#object/2025AC").locator("#opened").inner_text()


def test_back_restores_the_search_the_order_and_the_place(visit, files):
    page = visit("long")
    page.fill("#search", "2032")
    page.locator("#risk-list").get_by_role("button", name="object").click()
    page.locator(f"{ROWS} a").nth(100).scroll_into_view_if_needed()

    def view():
        return page.input_value("#search"), page.locator(f"{ROWS} a").all_inner_texts(), page.evaluate("scrollY")

    before = view()
    assert (len(before[1]), before[2] > 0) == (183, True)
    page.locator(f"{ROWS} a").nth(100).click()
    page.wait_for_selector("#list", state="hidden")
    page.go_back()
    page.wait_for_selector("#list", state="visible")
    assert view() == before
    page.goto(files["elsewhere"])
    page.go_back()
    assert view() == before


def test_it_prints_whole_and_without_its_controls(visit):
    page = visit("long", width=700)  # about the width of a sheet of A4
    page.emulate_media(media="print")
    assert (cut_off(page), page.locator(ROWS).count(), page.locator("#search").is_visible()) == ([], 427, False)
    assert page.evaluate("(box => box.scrollHeight <= box.clientHeight + 1)(document.querySelector('#list .scroll'))")


def test_a_printed_search_says_that_it_is_a_part_of_the_list(visit):
    page = visit("short")
    page.fill("#search", "2032")
    assert not page.locator("#printed-search").is_visible()
    page.emulate_media(media="print")
    assert page.locator("#printed-search").inner_text() == 'This table has only 3 of the 7 objects, which match "2032".'
