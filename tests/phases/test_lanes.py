"""Load flows side by side: the compiled lanes beside their NumPy definitions, and each lane on its own."""

import numba
import numpy as np
import pytest

from solver_core import Settings, sites
from solver_core.phases import lanes
from solver_core.phases.lanes import (
    add,
    conj,
    dot,
    exp,
    get,
    lane_numbers,
    larger,
    length,
    log,
    paired,
    put,
    root,
    rounded_down,
    smaller,
    some,
    where,
)  # fmt: skip


def mixed(phasors, reals, flat):
    a, b, x, row = get(phasors, 0), get(phasors, 1), get(reals, 0), smaller(lane_numbers(), 2)
    holds = (x > 0) & ~(length(a) <= 1) | (row == 1)
    put(phasors, 2, where(holds, a * conj(b) / x - 2j * a, 1.5 - b) + paired(x, dot(a, b)))
    add(phasors, row, get(flat, row) * -get(phasors, 2 - row))
    put(reals, row, larger(root(abs(x)), rounded_down(x)) + exp(x) * log(length(b)) + b.imag)
    return some(holds), some(x > 100)


def test_compiled_lanes_do_what_their_definitions_say():
    rng = np.random.default_rng(0)
    given = rng.normal(size=(3, 2, lanes.LANES)), rng.normal(size=(3, lanes.LANES)), rng.normal(size=6).view(complex)
    ours, theirs = ([one.copy() for one in given] for _ in range(2))
    assert numba.njit(mixed)(*ours) == mixed(*theirs) == (True, False)
    assert all(np.allclose(one, other, 1e-12, 1e-12) for one, other in zip(ours, theirs))


def test_a_site_does_not_depend_on_its_neighbours_in_the_lanes(network):
    together = sites(network, 0, settings=Settings(workers=1)).at(0)
    for node in ("n4", "house"):
        (alone,) = sites(network, 0, nodes=[node]).sites
        assert (alone.capacity_mw, alone.q_mvar) == pytest.approx(
            (together[node].capacity_mw, together[node].q_mvar), rel=1e-12
        )
