"""Work on threads gives the same results, and the same errors, as on one."""

import threading

import numpy as np
import pytest

from incomefluct import threads
from incomefluct.threads import blocks, in_parallel, thread_count
from tests.support import HOURS, solve


@pytest.fixture(autouse=True)
def four_cores(monkeypatch):
    monkeypatch.setattr(threads, "usable_cores", lambda: 4)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)


@pytest.mark.parametrize(
    ("asked", "count"), [("1", 1), ("2,1", 2), ("64", 4), ("0", 4), ("many", 4), ("", 4)]
)
def test_the_usual_variable_limits_the_threads(monkeypatch, asked, count):
    monkeypatch.setenv("OMP_NUM_THREADS", asked)
    assert thread_count() == count


@pytest.mark.parametrize(("count", "size"), [(0, 5), (4, 5), (10, 5), (23, 5), (7, 0)])
def test_blocks_cover_every_item_once(count, size):
    parts = [list(range(count))[each] for each in blocks(count, size)]
    assert [item for part in parts for item in part] == list(range(count))
    assert min(map(len, parts)) >= min(size, count)


def test_pieces_run_side_by_side_with_the_callers_error_state():
    all_started = threading.Barrier(4, timeout=60)

    def work(k):
        all_started.wait()
        inner = in_parallel(lambda _: threading.get_ident(), range(3))
        return k, np.geterr()["divide"], inner == [threading.get_ident()] * 3

    with np.errstate(divide="ignore"):
        assert in_parallel(work, range(4)) == [(k, "ignore", True) for k in range(4)]


def test_the_first_pieces_error_is_raised():
    def work(k):
        if k >= 5:
            raise ValueError(k)

    with pytest.raises(ValueError, match=r"^5$"):
        in_parallel(work, range(50))


@pytest.mark.parametrize(
    "tables",
    [
        {"method": "egm", "kind": "linear", "approximation": {"nodes": 3000}},
        {"method": "vfi", "solver": {"search": "global"}, "horizon": 3},
    ],
    ids=["controls", "global search"],
)
def test_a_solve_does_not_depend_on_the_number_of_threads(monkeypatch, tables):
    started, start = [], threading.Thread.start
    monkeypatch.setattr(threading.Thread, "start", lambda self: started.append(start(self)))
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    alone = solve(HOURS, **tables)
    assert not started
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    shared = solve(HOURS, **tables)
    assert started
    np.testing.assert_equal(dict(shared.arrays), dict(alone.arrays))
    assert shared.report | {"seconds": None} == alone.report | {"seconds": None}
