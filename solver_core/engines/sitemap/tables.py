"""The arrays that the compiled search works on. Voltages are squared (ν) unless named otherwise."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...grid.problem import Problem

# A row describes a part of the network from one bus, as a function of that bus's ν. It draws P = PC + PS ν ± PE and
# Q likewise, and keeps its limits only if LO ≤ ν ≤ HI. Its most sensitive bus, the witness, has WC + WS ν ± WE.
# A row seen from the parent's end of a branch also gives the child's own ν, as MC + MS ν ± ME.
PC, PS, PE, QC, QS, QE, LO, HI, WC, WS, WE, LEAST, MC, MS, ME = range(15)
ROW = 15
# An arc is a branch in one direction: 2 × branch, plus 1 when it feeds its from bus. The scales are the tap's, on ν.
R, X, Z2, CHILD_SCALE, PARENT_SCALE, FIRST_METER, END_METER = range(7)
# A meter allows |S + shift × ν| ≤ REACH × √ν at the child's end of the series impedance.
SHIFT_P, SHIFT_Q, REACH, LINE = range(4)
# A box holds a connection's output in one case, and its bus's ν. BLUR is how far ν is from being a plane over it.
P_LO, P_HI, Q_LO, Q_HI, V_LO, V_HI, BLUR = range(7)
CLOCK, BROKEN, CHANGES = range(3)
LIMIT_NAMES = ("loading", "v_max", "v_min", "voltage_change", "export", "voltage_collapse")
LOADING, V_MAX, V_MIN, VOLTAGE_CHANGE, EXPORT, COLLAPSE = range(6)

BATCH = 63  # sites that share a search; sets of them are the bits of an integer
MOST_BOXES = 512
MOST_VERTICES = 128
UNLIMITED_MW = 1e5
ROUNDING = 1e-9  # limits are widened by this in proofs, which is far more than floating point loses
SMALLEST_GAP = 1e-7
WIDEST_SCREENED_CHANGE_PU = 0.2


class Net(NamedTuple):
    """What never changes during a study."""

    link_start: np.ndarray
    links: np.ndarray  # each bus's (branch, other bus)
    from_bus: np.ndarray
    to_bus: np.ndarray
    z: np.ndarray
    ratio: np.ndarray
    bus_shunt: np.ndarray
    end_shunt: np.ndarray  # [branch, closed, end]
    arcs: np.ndarray
    meters: np.ndarray
    limits: np.ndarray  # [bus, low or high]
    domain: np.ndarray  # where rows are valid: the limits, widened by the voltage change to hold the idle state too
    export: np.ndarray
    load: np.ndarray  # [case, bus]
    v_set: np.ndarray  # [case, bus], not squared
    share: np.ndarray
    suspects: np.ndarray  # a bus of each zone that breaks a limit as the network stands
    sign: float  # 1 for generation and -1 for load
    q_ratio_min: float
    q_ratio_max: float
    change: float
    gap: float


class Tree(NamedTuple):
    """The topology in hand, with a row for every subtree."""

    parent: np.ndarray
    feed: np.ndarray
    closed: np.ndarray
    shunt: np.ndarray
    whole: np.ndarray  # [case, bus]: the bus with all that it feeds
    lifted: np.ndarray  # the same, seen from the parent
    beside: np.ndarray  # the parent with all that it feeds except this bus; a cache
    beside_version: np.ndarray
    version: np.ndarray
    broken: np.ndarray  # the heads of feeders that are proven to break a limit without a connection
    changed: np.ndarray  # the branches that differ from the network as it stands
    counts: np.ndarray  # CLOCK, BROKEN and CHANGES


class Path(NamedTuple):
    """Scratch space for one site's path, from the site (0) to its source."""

    buses: np.ndarray
    arcs: np.ndarray
    rows: np.ndarray  # [case, place]: all that hangs on each bus of the path
    forms: np.ndarray  # [place, ν or P or Q]: centre, slopes on the site's p, q and ν, error
    polygon: np.ndarray
    circles: np.ndarray
    boxes: np.ndarray  # [case, box]


class Zone(NamedTuple):
    """Scratch space for work on all the buses that a connection can affect."""

    order: np.ndarray
    on_path: np.ndarray
    span: np.ndarray
    lifted: np.ndarray
    row: np.ndarray
    tangent_rows: np.ndarray
    point: np.ndarray  # [case]: p, q, ν, the last step in q and the longest next one
    box_count: np.ndarray
    idle: np.ndarray  # [case, bus]: |V| with the connection off
    demand: np.ndarray
    voltage: np.ndarray
    drawn: np.ndarray
    current: np.ndarray


class Family(NamedTuple):
    """Scratch space for bounding all single exchanges of a topology together."""

    under: np.ndarray  # by bus: the sites that it feeds
    watchers: np.ndarray  # by bus: the sites that need a look of their own when an exchange changes its subtree
    beside: np.ndarray  # rows that hold for every exchange
    whole: np.ndarray
    seen: np.ndarray


class Best(NamedTuple):
    """The best plan of each site in a batch."""

    bus: np.ndarray
    p: np.ndarray  # -1 without a plan
    unproven: np.ndarray  # the highest ceiling that the search had to leave open
    q: np.ndarray
    changed: np.ndarray
    facts: np.ndarray  # changes, limit, element, case, and whether the plan fails without the connection
    first_case: np.ndarray  # the case that last gave a proof
    last_exact: np.ndarray  # how much of the path the last family proof had to leave as it was
    stop: np.ndarray


def build_net(problem: Problem, sign: float, q_ratios: tuple[float, float]) -> Net:
    grid = problem.grid
    near, far = np.concatenate([grid.from_bus, grid.to_bus]), np.concatenate([grid.to_bus, grid.from_bus])
    order = np.argsort(near, kind="stable")
    links = np.stack([np.tile(np.arange(grid.branch_count), 2)[order], far[order]], axis=1)
    widening = problem.max_voltage_change if problem.max_voltage_change <= WIDEST_SCREENED_CHANGE_PU else 0.0

    def squared(margin: float) -> np.ndarray:
        low, high = np.maximum(problem.v_min - margin, 0.01), problem.v_max + margin
        return np.stack([low**2 - ROUNDING, high**2 + ROUNDING], axis=1)

    arcs, meters = _arcs(problem)
    return Net(
        link_start=np.searchsorted(near[order], np.arange(grid.bus_count + 1)).astype(np.int64),
        links=np.array(links, np.int64, order="C"),
        from_bus=np.array(grid.from_bus, np.int64),
        to_bus=np.array(grid.to_bus, np.int64),
        z=np.array(grid.z, complex),
        ratio=np.array(grid.ratio, float),
        bus_shunt=np.array(grid.bus_shunt, complex),
        end_shunt=np.array(np.stack([grid.open_shunt, grid.closed_shunt], axis=1), complex, order="C"),
        arcs=arcs,
        meters=meters,
        limits=squared(0.0),
        domain=squared(widening),
        export=np.array(problem.max_export, float),
        load=np.array([case.load for case in problem.cases], complex),
        v_set=np.array([case.v_set for case in problem.cases], float),
        share=np.array([case.share for case in problem.cases], float),
        suspects=np.empty(0, np.int64),
        sign=float(sign),
        q_ratio_min=float(q_ratios[0]),
        q_ratio_max=float(q_ratios[1]),
        change=float(problem.max_voltage_change),
        gap=max(float(problem.gap), SMALLEST_GAP) * (1 - 1e-6),
    )


def _arcs(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    grid, count = problem.grid, 2 * problem.grid.branch_count
    arcs = np.ones((count, 7))
    z = np.repeat(grid.z, 2)
    arcs[:, R], arcs[:, X], arcs[:, Z2] = z.real, z.imag, np.abs(z) ** 2
    arcs[0::2, PARENT_SCALE], arcs[1::2, CHILD_SCALE] = grid.ratio**2, grid.ratio**-2.0

    rated = np.flatnonzero(np.isfinite(problem.meter_limit))
    branch, on_v, on_i = grid.meter_branch[rated], grid.meter_v[rated], grid.meter_i[rated]
    arc = np.concatenate([2 * branch, 2 * branch + 1])
    on_current = np.concatenate([on_v * grid.z[branch] + on_i, -on_i])
    shift = np.conj(np.tile(on_v, 2) / on_current)
    reach = np.tile(problem.meter_limit[rated], 2) / np.abs(on_current) * (1 + ROUNDING)
    meters = np.stack([shift.real, shift.imag, reach, np.tile(grid.meter_line[rated], 2)], axis=1)

    # Past |z| I = |V| a branch is beyond the nose of its own voltage curve, which acts as the rating of unrated ones.
    child = np.stack([grid.to_bus, grid.from_bus], axis=1).ravel()
    with np.errstate(divide="ignore"):
        nose = problem.v_max[child] * np.sqrt(arcs[:, CHILD_SCALE]) / np.abs(z)
    tightest = np.full(count, np.inf)
    np.minimum.at(tightest, arc, reach)
    weak = np.flatnonzero(nose < tightest)
    noses = np.zeros((len(weak), 4))
    noses[:, REACH], noses[:, LINE] = nose[weak], -1

    arc = np.concatenate([arc, weak])
    order = np.argsort(arc, kind="stable")
    starts = np.searchsorted(arc[order], np.arange(count + 1))
    arcs[:, FIRST_METER], arcs[:, END_METER] = starts[:-1], starts[1:]
    return arcs, np.array(np.concatenate([meters, noses])[order], float, order="C")


def new_tree(net: Net, parent: np.ndarray, feed: np.ndarray, closed: np.ndarray) -> Tree:
    cases, buses = net.load.shape
    return Tree(
        parent=np.array(parent, np.int64),
        feed=np.array(feed, np.int64),
        closed=np.array(closed, np.int64),
        shunt=np.zeros(buses, complex),
        whole=np.zeros((cases, buses, ROW)),
        lifted=np.zeros((cases, buses, ROW)),
        beside=np.zeros((cases, buses, ROW)),
        beside_version=np.full((cases, buses), -1, np.int64),
        version=np.zeros(buses, np.int64),
        broken=np.zeros(buses, np.int64),
        changed=np.zeros(len(closed) + 2, np.int64),
        counts=np.zeros(3, np.int64),
    )


def new_scratch(net: Net) -> tuple[Path, Zone, Family]:
    cases, buses = net.load.shape

    def integers(count: int = buses) -> np.ndarray:
        return np.zeros(count, np.int64)

    def rows() -> np.ndarray:
        return np.zeros((cases, buses, ROW))

    path = Path(
        buses=integers(),
        arcs=integers(),
        rows=rows(),
        forms=np.zeros((buses, 3, 5)),
        polygon=np.zeros((2 * MOST_VERTICES, 2)),
        circles=np.zeros((len(net.meters) + 1, 13)),
        boxes=np.zeros((cases, MOST_BOXES, 7)),
    )
    zone = Zone(
        order=integers(),
        on_path=integers(),
        span=np.zeros((buses, 2)),
        lifted=np.zeros((buses, ROW)),
        row=np.zeros(ROW),
        tangent_rows=rows(),
        point=np.zeros((cases, 5)),
        box_count=integers(cases),
        idle=np.zeros((cases, buses)),
        demand=net.load.copy(),
        voltage=np.zeros(buses, complex),
        drawn=np.zeros(buses, complex),
        current=np.zeros(len(net.z), complex),
    )
    return path, zone, Family(under=integers(), watchers=integers(), beside=rows(), whole=rows(), seen=integers())


def new_best(net: Net, buses: np.ndarray, most_changes: int, stop: np.ndarray) -> Best:
    count = len(buses)
    return Best(
        bus=np.array(buses, np.int64),
        p=np.full(count, -1.0),
        unproven=np.zeros(count),
        q=np.zeros((count, len(net.share))),
        changed=np.zeros((count, most_changes + 2), np.int64),
        facts=np.zeros((count, 5), np.int64),
        first_case=np.zeros(count, np.int64),
        last_exact=np.zeros(count, np.int64),
        stop=stop,
    )
