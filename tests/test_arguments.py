"""Every function that asks about a result takes the result, or a store and a name."""

import shutil
from dataclasses import asdict

import numpy as np
import pytest
import xarray as xr

import lovflow
from lovflow import InputError, LovflowWarning, plots, stages
from lovflow.store import reading
from lovflow.store.asking import result_of
from tests.helpers import YR4, lovflow_cli
from tests.ranging.arcs import bx1, month_of
from tests.released.recipe import unfit
from tests.store import runs

# Each function, with the arguments that make it cheap.
QUESTIONS = {
    lovflow.corridor: {},
    lovflow.keyholes: {},
    lovflow.representative: {},
    lovflow.ephemeris: {"station": "G96", "times": "2025-02-01", "top": 1},
    lovflow.windows: {"start_time": "2025-02-01", "end_time": "2025-02-02", "limit_mag": 25, "top": 0},
    lovflow.rule_out: {"station": "500", "time": "2025-02-01T00:00", "field": (0, 0, 1, 1), "limit_mag": 25},
    lovflow.monte_carlo: {"samples": 200, "workers": 1},
    lovflow.audit: {"samples": 100, "top": 0, "workers": 1},
    lovflow.verify: {"top": 1, "workers": 1},
} | {getattr(plots, kind): {} for kind in plots.__all__ if kind != "history"}
QUICK = (lovflow.representative, lovflow.ephemeris, lovflow.monte_carlo, plots.impactors, plots.plane)


def label(function):
    return "plots." * (".plots." in function.__module__) + function.__name__


def contents(answer):
    """Return an answer as plain values that can be compared. For a figure they are its texts and what it draws."""
    if isinstance(answer, xr.Dataset):
        return answer.to_dict()
    if isinstance(answer, xr.DataTree):
        return {node.path: node.to_dataset().to_dict() for node in answer.subtree}
    if isinstance(answer, lovflow.Orbit):
        return asdict(answer)
    return answer.get_suptitle(), [
        (
            [each.get_xydata() for each in axes.lines],
            [np.array(each.get_offsets()) for each in axes.collections],
            [each.get_path().vertices for each in axes.patches],
            [each.get_text() for each in axes.texts],
        )
        for axes in answer.axes
    ]


@pytest.fixture(scope="module")
def tiny(tiny_store):
    return lovflow.open_results(tiny_store)


@pytest.fixture(scope="module")
def lazy(tiny_store):
    return lovflow.open_results(tiny_store, lazy=True)


@pytest.fixture(scope="module")
def two_objects(tiny_store, tmp_path_factory):
    """2024 YR4, and a copy of it under the name Twin."""
    folder = tmp_path_factory.mktemp("two")
    (folder / "twin.toml").write_text(YR4.read_text().replace('"2024YR4"', '"Twin"', 1))
    runs.run([YR4, folder / "twin.toml"], shutil.copytree(tiny_store, folder / "s"))
    return folder / "s"


@pytest.fixture(scope="module")
def ranged_store(tmp_path_factory):
    store = tmp_path_factory.mktemp("ranged") / "s"
    lovflow.run(bx1(3), store, month_of(bx1(3)), workers=1)
    return store


@pytest.mark.parametrize(
    "function",
    [
        pytest.param(each, marks=[pytest.mark.slow] * (each not in QUICK))
        for each in QUESTIONS
        if each.__name__ != "corridor"
    ],
    ids=label,
)
def test_a_lazy_result_and_a_store_give_the_same_answer(function, request):
    if function is lovflow.verify:
        pytest.importorskip("assist")
    fixture, name = {
        plots.ranging: ("ranged_store", "2024 BX1"),
        plots.residuals: ("ranged_store", "2024 BX1"),
        plots.keyholes: ("small_store", "2024 YR4"),
        lovflow.keyholes: ("small_store", "2024 YR4"),
    }.get(function, ("two_objects", "2024 YR4"))
    store, options = request.getfixturevalue(fixture), QUESTIONS[function]
    result = request.getfixturevalue("lazy") if fixture == "two_objects" else lovflow.open_results(store, lazy=True)
    np.testing.assert_equal(contents(function(result, **options)), contents(function(store, name=name, **options)))


@pytest.mark.slow
def test_a_corridor_and_its_map_are_the_same_from_a_store(small_store, small, yr4_corridor, monkeypatch):
    np.testing.assert_equal(contents(lovflow.corridor(small_store, 0, name="2024 YR4")), contents(yr4_corridor))
    pytest.importorskip("cartopy")
    monkeypatch.setattr("lovflow.analysis.corridors.quiet_corridor", lambda *_: yr4_corridor)  # which takes seconds
    np.testing.assert_equal(contents(plots.corridor(small_store, name="2024 YR4")), contents(plots.corridor(small)))


def test_a_result_of_the_stages_is_taken_once_it_is_computed_and_assessed(tiny):
    searched = stages.search(tiny)
    with pytest.raises(InputError, match=r"not computed yet; call its compute\(\)"):
        lovflow.representative(searched)
    searched = searched.compute(scheduler="synchronous")
    with pytest.raises(InputError, match=r"has not passed lovflow\.stages\.assess"):
        lovflow.representative(searched)
    assessed = stages.assess(searched, chunks=1).compute(scheduler="synchronous")
    np.testing.assert_equal(contents(lovflow.representative(assessed)), contents(lovflow.representative(tiny)))


@pytest.mark.parametrize("function", QUESTIONS, ids=label)
def test_every_function_refuses_a_table_and_another_name(function, tiny):
    if function is plots.corridor:
        pytest.importorskip("cartopy")
    for table in (tiny["impactors"], tiny["impactors"].to_dataset()):
        with pytest.raises(InputError, match="a single table is not a whole result"):
            function(table, **QUESTIONS[function])
    with pytest.raises(InputError, match="`name` is 'Apophis', but this is the result of 2024YR4"):
        function(tiny, name="Apophis", **QUESTIONS[function])


def with_table(tree, name, table):
    tables = {key: node.to_dataset() for key, node in tree.children.items()} | {name: table}
    return xr.DataTree.from_dict(
        {"/": tree.to_dataset()} | {key: each for key, each in tables.items() if each is not None}
    )


def test_a_result_must_have_the_tables_that_are_needed(tiny):
    partial = with_table(tiny, "approaches", None)
    with pytest.raises(InputError, match="lacks the table approaches"):
        plots.plane(partial)
    assert lovflow.representative(partial, name="2024 yr4").name == "2024YR4"


def test_a_selection_of_impactors_is_drawn_or_renumbered_or_refused(small):
    impactors = small["impactors"].to_dataset()
    for rows, fault in (
        ([1], r"has 1 of its \d+ rows"),
        (np.arange(len(impactors.ip))[::-1], "has its rows in another order"),
    ):
        selected = with_table(small, "impactors", impactors.isel(impactor=rows))
        with pytest.raises(InputError, match=f"the table impactors {fault}"):
            lovflow.monte_carlo(selected)
        with pytest.warns(lovflow.LovflowWarning, match=f"{fault}.*not the one that the command line shows"):
            np.testing.assert_array_equal(lovflow.representative(selected, 0).vector[:6], impactors.state[rows][0])
    moon = plots.impactors(with_table(small, "impactors", impactors.sel(body="Moon")))
    assert sum(len(each.get_offsets()) for each in moon.axes[0].collections) == 1


def test_a_selection_of_approaches_is_drawn(small):
    approaches = small["approaches"].to_dataset()
    rows = np.flatnonzero((approaches.body.values == "Earth") & (approaches.origin.values == "sweep"))[:7]
    figure = plots.approaches(with_table(small, "approaches", approaches.isel(approach=rows)))
    assert len(figure.axes[0].collections[0].get_offsets()) == 7


@pytest.mark.parametrize(
    ("given", "cause"), [(None, "type NoneType is neither"), (xr.DataTree(), "not the result of one object")]
)
def test_anything_else_is_refused(given, cause):
    with pytest.raises(InputError, match=cause):
        lovflow.keyholes(given)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda store: lovflow.corridor(store, "2024YR4"), "`impactor` must be a number.*name as `name`"),
        (lambda store: lovflow.representative(store, "2024YR4"), "`impactor` must be a number.*name as `name`"),
        (lambda store: lovflow.representative(store, 0.5), "`impactor` must be one whole number"),
        (lambda store: plots.plane(store, return_id=[1, 2]), "`return_id` must be one whole number"),
        (lambda store: lovflow.keyholes(store, "Twin"), "`encounter`: 'Twin' is not a date"),
        (lambda store: lovflow.keyholes(store), "has several objects; name one of"),
        (lambda store: lovflow.monte_carlo(store, 1000), "`name` must be an object's name"),
        (lambda store: lovflow.monte_carlo(store, samples=0), "`samples` must lie between"),
        (lambda store: lovflow.audit(store, seed=-1), "`seed` must not be negative"),
        (lambda store: lovflow.audit(store, top=-1), "`top` must not be negative"),
        (lambda store: lovflow.verify(store, top=0), "`top` must be at least 1"),
        (lambda store: lovflow.ephemeris(store, "500", [], "Twin"), "`times` needs between 1 and 500"),
        (lambda store: plots.sky(store, time="noon", name="Twin"), "`time`: 'noon' is not a date"),
        (lambda store: plots.ranging(store, name="Twin"), 'run it with `method="ranging"`'),
        (lambda store: plots.completeness(), "at least one result or store"),
    ],
)
def test_errors_name_the_python_argument(two_objects, call, cause):
    with pytest.raises(InputError, match=cause):
        call(two_objects)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("corridor", "--height-km", 200), "--height-km must lie"),
        (("keyholes", "--encounter", "soon"), "--encounter: 'soon' is not a date"),
        (("ephemeris", "--station", 500, "--at", "noon"), "--at: 'noon' is not a date"),
    ],
)
def test_the_command_line_names_the_option(tiny_store, words, cause):
    assert cause in lovflow_cli(words[0], tiny_store, *words[1:], status=2).stderr


@pytest.mark.parametrize("check", [lovflow.monte_carlo, lovflow.audit, lovflow.verify], ids=label)
def test_keep_without_a_store_is_refused_before_any_work(check, tiny, monkeypatch):
    monkeypatch.delattr(f"{check.__module__}.executor")
    with pytest.raises(InputError, match="`keep=True` needs a store"):
        check(tiny, keep=True)


def test_only_the_tables_that_are_needed_are_read(tiny_store, lazy):
    for given in (tiny_store, lazy):
        tree = result_of(given, None, ("orbit", "ranging", "impactors"))
        assert set(tree.children) == {"orbit", "impactors"}
        assert tree["impactors"]["ip"].chunks is None


def test_completeness_takes_all_objects_of_a_store(two_objects, tiny):
    figure = plots.completeness(two_objects, reference=two_objects)
    assert figure.get_suptitle().startswith("2 objects")
    np.testing.assert_equal(contents(figure), contents(plots.completeness(tiny, tiny, reference=[tiny, tiny])))


@pytest.mark.slow
def test_an_outdated_result_comes_with_a_warning_at_the_callers_line(two_objects, tmp_path):
    store = shutil.copytree(two_objects, tmp_path / "s")
    runs.run(unfit("Twin"), store)
    with pytest.warns(LovflowWarning, match=reading.OUTDATED_NOTE) as caught:
        assert plots.impactors(store, name="Twin").get_suptitle().startswith("Twin (outdated)")
    assert [each.filename for each in caught] == [__file__]
    with pytest.warns(LovflowWarning, match="only the complete objects are taken: Twin: outdated"):
        assert plots.completeness(store).get_suptitle().startswith("2024YR4:")
