import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from lovflow.returns.showers import label_returns, label_showers


def test_showers__open_after_a_gap_or_a_span():
    times = np.array([200.0, 0, 29, 60, 85, 110, 135, 151, 170])
    assert label_showers(times).tolist() == [2, 0, 0, 1, 1, 1, 1, 2, 2]


def test_returns__break_where_the_index_jumps():
    labels = label_returns(np.array([0, 0, 0, 0, 1]), np.array([5, 3, 4, 7, 8]), np.arange(5.0))
    assert labels.tolist() == [0, 0, 0, 1, 2]


def test_returns__with_a_repeated_index_are_cut_in_time():
    rank, times = np.array([1, 2, 3, 1, 2, 4]), np.array([0.0, 1, 2, 20, 21, 22])
    assert label_returns(np.zeros(6, int), rank, times).tolist() == [0, 0, 0, 1, 1, 2]


@given(st.lists(st.tuples(st.integers(1, 12), st.floats(0, 400)), max_size=80))
def test_returns__are_runs_of_distinct_consecutive_indices_in_one_shower(records):
    rank, times = np.array([each[0] for each in records], int), np.array([each[1] for each in records], float)
    showers = label_showers(times)
    labels = label_returns(showers, rank, times)
    assert np.unique(labels).tolist() == list(range(len(set(labels))))
    for label in set(labels):
        assert (np.diff(np.sort(rank[labels == label])) == 1).all()
        assert len(set(showers[labels == label])) == 1
        assert np.ptp(times[labels == label]) <= 90
