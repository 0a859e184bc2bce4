"""The merging of a repeated search with the earlier one, on small tables. Each row is known by its `sigma`."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lovflow.probing.point import PASSAGE_D
from lovflow.risk.revision import Findings, can_assess, choose_minima, join_findings, reopen_minima
from lovflow.tables.codes import Outcome, Shape, Target
from lovflow.tables.rows import IMPACTOR, MINIMUM, NO_IMPACTOR, NO_MINIMUM, join, make_rows

DAY, YEAR_LATER = 70000.0, 70365.0


def row(dtype, sigma, day, fields):
    times = dict.fromkeys(("in_mjd_tdb", "mjd_tdb", "out_mjd_tdb"), day)
    return make_rows(dtype, 1, **{"sigma": sigma, "body": Target.EARTH} | times | fields)


def minimum(sigma, day=DAY, outcome=Outcome.CANDIDATE, impactor=NO_IMPACTOR, piece=None, **fields):
    """Return one minimum. It comes from a piece of its own, unless `piece` names that of another."""
    piece = sigma if piece is None else piece
    usual = {"approach": piece, "sigma_from": piece, "sigma_to": piece + 1, "shape": Shape.SIMPLE_MINIMUM}
    return row(MINIMUM, sigma, day, usual | {"outcome": outcome, "impactor": impactor} | fields)


def impactor(sigma, day, minimum, **fields):
    return row(IMPACTOR, sigma, day, {"minimum": minimum} | fields)


def findings(minima, impactors):
    return Findings(join(MINIMUM, minima), join(IMPACTOR, impactors))


def links(tables):
    """Return for each table the σ of every row, with the σ of the row that it names or None."""
    minima, impactors = tables
    return tuple(
        {each["sigma"]: None if each[name] == -1 else other["sigma"][each[name]] for each in own}
        for own, name, other in ((minima, "impactor", impactors), (impactors, "minimum", minima))
    )


@pytest.fixture
def earlier():
    """Impactor 10 has minimum 1 and its duplicate 2, minimum 3 misses, and impactor 20 has minimum 4 a year later."""
    minima = [
        minimum(1, DAY, Outcome.IMPACTOR, 0),
        minimum(2, DAY, Outcome.DUPLICATE, 0),
        minimum(3, DAY, Outcome.MISS),
        minimum(4, YEAR_LATER, Outcome.IMPACTOR, 1),
    ]
    tables = findings(minima, [impactor(10, DAY, 0), impactor(20, YEAR_LATER, 3)])
    for table in tables:
        table.flags.writeable = False  # no function may change its arguments
    return tables


def test_take__renumbers_the_references(earlier):
    taken = earlier.take(np.array([3, 2, 1, 0]), np.array([1, 0]))
    assert (taken.minima["sigma"].tolist(), taken.impactors["sigma"].tolist()) == ([4, 3, 2, 1], [20, 10])
    assert links(taken) == links(earlier)


def test_take__clears_a_reference_to_a_row_that_is_left_out(earlier):
    assert links(earlier.take(np.array([1, 3]), np.array([0]))) == ({2: 10, 4: None}, {10: None})


def test_reopen_minima__makes_candidates_of_just_those_minima_that_led_to_an_impactor(earlier):
    rows = reopen_minima(earlier.minima)
    assert rows["outcome"].tolist() == [Outcome.CANDIDATE, Outcome.CANDIDATE, Outcome.MISS, Outcome.CANDIDATE]
    assert (rows["impactor"] == NO_IMPACTOR).all()


@pytest.mark.parametrize(("xi", "expected"), [([], True), ([0.5], True), ([np.nan, 0.5], True), ([np.nan] * 2, False)])
def test_can_assess__refuses_only_minima_of_which_none_has_a_place(xi, expected):
    assert can_assess(make_rows(MINIMUM, len(xi), xi=xi)) is expected


@pytest.mark.parametrize(
    "found",
    [
        minimum(5, DAY + 2.1 * PASSAGE_D),
        minimum(5, DAY - 2.1 * PASSAGE_D),
        minimum(5, body=Target.MOON),
        minimum(5, outcome=Outcome.MISS),
        minimum(5, outcome=Outcome.MISS, piece=1, sigma_to=1.5),
        minimum(5, outcome=Outcome.MISS, piece=1, shape=Shape.NEAR_RIM),
    ],
    ids=["later", "sooner", "other body", "no candidate", "part of a piece", "a point and not the piece"],
)
def test_choose_minima__keeps_everything_if_the_new_minimum_is_unrelated(earlier, found):
    to_assess, kept = choose_minima(earlier, found)
    assert to_assess["sigma"].tolist() == [5]
    assert links(kept) == links(earlier)


@pytest.mark.parametrize(
    "found",
    [minimum(5, DAY + 1.9 * PASSAGE_D), minimum(5, DAY - 1.9 * PASSAGE_D), minimum(5, DAY + 99, in_mjd_tdb=DAY)],
    ids=["later", "sooner", "near at one end"],
)
def test_choose_minima__reopens_an_impactor_near_a_new_candidate_with_all_its_minima(earlier, found):
    to_assess, kept = choose_minima(earlier, found)
    assert to_assess[["sigma", "outcome", "impactor"]].tolist() == [(each, Outcome.CANDIDATE, -1) for each in (5, 1, 2)]
    assert links(kept) == ({3: None, 4: 20}, {20: 4})


def test_choose_minima__replaces_the_minima_of_a_piece_that_was_searched_again(earlier):
    found = join(MINIMUM, [minimum(5, outcome=Outcome.MISS, piece=1), minimum(6, outcome=Outcome.MISS, piece=3)])
    to_assess, kept = choose_minima(earlier, found)
    assert to_assess["sigma"].tolist() == [5, 6, 2]
    assert links(kept) == ({4: 20}, {20: 4})


@pytest.mark.parametrize("outcome", [Outcome.BELOW_FLOOR, Outcome.UNRESOLVED])
def test_choose_minima__keeps_an_impactor_whose_new_search_has_stopped_sooner(earlier, outcome):
    to_assess, kept = choose_minima(earlier, minimum(5, outcome=outcome, piece=1))
    assert to_assess["sigma"].tolist() == [5]
    assert links(kept) == links(earlier)


@pytest.mark.parametrize("minima", [[], [minimum(1, outcome=Outcome.MISS)]])
def test_choose_minima__drops_an_impactor_of_the_count(minima):
    to_assess, kept = choose_minima(findings(minima, [impactor(10, DAY, NO_MINIMUM)]), minimum(5, YEAR_LATER))
    assert (to_assess["sigma"].tolist(), len(kept.minima), len(kept.impactors)) == ([5], len(minima), 0)


def test_join_findings__puts_the_impactors_in_time_order_and_keeps_the_references(earlier):
    minima = [minimum(5, outcome=Outcome.MISS), minimum(6, DAY + 99, Outcome.IMPACTOR, 0)]
    both = join_findings(findings(minima, [impactor(30, DAY + 99, 1)]), earlier)
    assert both.impactors["sigma"].tolist() == [10, 30, 20]
    assert links(both) == ({1: 10, 2: 10, 3: None, 4: 20, 5: None, 6: 30}, {10: 1, 20: 4, 30: 6})


days = st.sampled_from([DAY, DAY + 15, DAY + 30, YEAR_LATER])


@given(
    st.lists(st.tuples(days, st.booleans()), max_size=6),
    st.lists(st.tuples(days, st.sampled_from([Outcome.CANDIDATE, Outcome.MISS]), st.integers(0, 9)), max_size=3),
)
def test_each_earlier_impactor_is_either_kept_whole_or_assessed_again(old, new):
    minima, impactors, owners = [], [], {}
    for number, (day, hits) in enumerate(old):  # the hits of one day are one impactor
        if hits and day not in owners:
            owners[day] = len(impactors)
            impactors.append(impactor(100 + number, day, number))
        minima.append(minimum(number, day, *((Outcome.IMPACTOR, owners[day]) if hits else (Outcome.MISS,))))
    earlier, searched_again = findings(minima, impactors), {piece for *_, piece in new}
    found = [minimum(50 + number, day, outcome, piece=piece) for number, (day, outcome, piece) in enumerate(new)]

    to_assess, kept = choose_minima(earlier, join(MINIMUM, found))
    (owner_of, minimum_of), (kept_owner_of, kept_minimum_of) = links(earlier), links(kept)
    survivors = (set(owner_of) - searched_again) | {50 + number for number in range(len(new))}
    assert sorted([*to_assess["sigma"], *kept.minima["sigma"]]) == sorted(survivors)
    assert kept_owner_of.items() <= owner_of.items()
    assert kept_minimum_of.items() <= minimum_of.items()
    for each in earlier.impactors:
        own = {sigma for sigma, owner in owner_of.items() if owner == each["sigma"]}
        is_near = any(outcome == Outcome.CANDIDATE and abs(day - each["mjd_tdb"]) < 20 for day, outcome, _ in new)
        is_open = is_near or bool(own & searched_again)
        assert (each["sigma"] in kept_minimum_of) != is_open
        assert own - searched_again <= set((to_assess if is_open else kept.minima)["sigma"])

    # Stand in for the assessment, which here makes an impactor of every minimum.
    to_assess["impactor"] = np.arange(len(to_assess))
    made = [impactor(200 + number, day, number) for number, day in enumerate(to_assess["mjd_tdb"])]
    assessed = findings([to_assess], made)
    both = join_findings(assessed, kept)
    assert links(both) == tuple(one | other for one, other in zip(links(assessed), links(kept), strict=True))
    assert (np.diff(both.impactors["mjd_tdb"]) >= 0).all()
