"""What every search sets up first: its threads, and the connected parts of the network."""

import threading

import numpy as np
import pytest
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from solver_core.base.control import Control
from solver_core.engines.native.runner import Runner
from solver_core.grid.components import components


def thread_of(runner):
    found = []

    def job():
        thread = threading.current_thread()
        return lambda: found.append(thread)

    runner.run([job])
    return found[0]


def test_a_search_takes_over_idle_threads_and_never_those_of_a_running_one():
    with Runner(1, Control()) as runner:
        first = thread_of(runner)
    with Runner(1, Control()) as runner, Runner(1, Control()) as beside:
        assert thread_of(runner) is first and thread_of(beside) is not first


def test_a_search_that_gave_up_on_its_jobs_leaves_none_running():
    started, threads = threading.Event(), []

    def until_stopped():
        threads.append(threading.current_thread())
        started.set()
        while not runner.stop[0]:
            started.wait(0.001)
        return lambda: None

    def jobs():
        yield until_stopped
        started.wait()
        raise LookupError

    with Runner(1, Control()) as runner, pytest.raises(LookupError):
        runner.run(jobs())
    assert not threads[0].is_alive()


def test_connected_parts_are_those_of_scipy():
    random = np.random.default_rng(0)
    for count in range(1, 60):
        edges = random.integers(0, count, (random.integers(0, count + 3), 2))
        joins = coo_matrix((np.ones(len(edges)), tuple(edges.T)), shape=(count, count))
        (parts, part), expected = components(count, edges), connected_components(joins, directed=False)
        assert (parts, part.tolist()) == (expected[0], expected[1].tolist())
