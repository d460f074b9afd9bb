"""The network as junctions and the chains of lines between them, with what each takes and carries in the first case."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....base.compiled import record
from ..hubs import most_currents, with_lateral_currents
from ..layout import CLOSED, UNLIMITED, Flat

UNDECIDED, SOURCE = -1, -2  # in place of the end through which a junction is fed
# A place `takes` at most so many MW and draws at most `current`. Its existing generation `gives` at least so many.
JUNCTION = record("takes gives current generation export", "fed_by first_end")
# `lost` is its losses at its ratings. It closes so many `ties` when it feeds one of its junctions.
CHAIN = record("takes gives current r lost", "ties locked")
# End 2c + i of chain c: the most MW that enter the chain there, that leave it, and that leave it towards a source.
END = record("enters leaves rises", "junction")


class Chains(NamedTuple):
    junctions: np.ndarray  # one more than there are, for the last `first_end`
    chains: np.ndarray
    ends: np.ndarray
    ends_at: np.ndarray  # the ends by junction


def build_chains(flat: Flat, state: np.ndarray) -> Chains:
    """Losses count by the share of them that the objective gains from."""
    flat = with_lateral_currents(flat, state)
    lines, demand, fed = flat.lines[0], flat.demand[0], flat.arcs["bus"]
    buses, back = len(flat.is_source), np.arange(len(fed)) ^ 1
    highest = demand["nu_hi"][fed]
    r = lines["r"] * max(0.0, 1 - flat.loss_weight / flat.generation_weight)
    lost = np.maximum(r * lines["l_max"], (r * lines["l_max"])[back])
    carried = np.sqrt(np.maximum(lines["l_max"], (lines["l_max"] * lines["gain"])[back]) * highest)  # at the fed end
    drawn = demand["p"] + np.maximum(demand["p_nu"] * demand["nu_lo"], demand["p_nu"] * demand["nu_hi"])
    drawn += np.bincount(fed, np.maximum(lines["closed_p"], lines["open_p"]).clip(0) * highest, buses)
    unit_bus = np.repeat(np.arange(buses), np.diff(flat.first_unit))
    generation = np.bincount(unit_bus, flat.units["p_max"].clip(0), buses)
    taps = np.maximum(lines["tap"], 1 / lines["tap"])

    leaving: list[list[int]] = [[] for _ in range(buses)]
    for arc in np.flatnonzero(np.repeat(state == CLOSED, 2) | (flat.arcs["switchable"] > 0)).tolist():
        if fed[arc] != fed[arc ^ 1]:
            leaving[fed[arc ^ 1]].append(arc)
    stays, current = flat.is_source | (generation > 0), most_currents(flat)[0]
    for bus in range(buses):
        while len(leaving[bus]) == 1 and not stays[bus]:
            arc = leaving[bus].pop()
            leaving[fed[arc]].remove(arc ^ 1)
            drawn[fed[arc]] += drawn[bus] + lost[arc]
            current[fed[arc]] += current[bus] * taps[arc]
            bus = fed[arc]

    is_junction = stays | np.array([len(arcs) > 2 for arcs in leaving])
    paths = _paths(leaving, fed.tolist(), is_junction.tolist())
    current *= np.prod([taps[path].prod() for path in paths])
    numbers = np.cumsum(is_junction) - 1
    chains, ends = np.zeros(len(paths), CHAIN), np.zeros(2 * len(paths), END)
    takes, gives = drawn.clip(0), (-drawn).clip(0)
    for number, path in enumerate(paths):
        inside, ties = fed[path[:-1]], (state[path >> 1] != CLOSED).sum()
        sums = takes[inside].sum(), gives[inside].sum(), current[inside].sum()
        locked = not flat.arcs["switchable"][path].any()
        chains[number] = (*sums, np.maximum(r[path], r[path ^ 1]).sum(), lost[path].sum(), ties, locked)
        for side, arcs in enumerate((path, path[::-1] ^ 1)):
            taken = np.cumsum(np.append(0, takes[fed[arcs[:-1]]] + lost[arcs[:-1]]))
            given = np.cumsum(np.append(0, gives[fed[arcs[:-1]]]))
            enters = np.minimum(carried[arcs ^ 1], carried[arcs] + lost[arcs]) + taken
            leaves = np.minimum(carried[arcs ^ 1], carried[arcs]) + given
            rises = np.minimum(leaves, (-lines["p_lo"][arcs]).clip(0) + given)
            ends[2 * number + side] = enters.min(), leaves.min(), rises.min(), numbers[fed[arcs[0] ^ 1]]

    junctions = np.zeros(is_junction.sum() + 1, JUNCTION)
    export = np.where(flat.is_source, np.clip(flat.max_export[0], 0, UNLIMITED), 0.0)
    fed_by = np.where(flat.is_source, SOURCE, UNDECIDED)
    for name, values in zip(JUNCTION.names or (), (takes, gives, current, generation, export, fed_by)):
        junctions[name][:-1] = values[is_junction]
    ends_at = np.argsort(ends["junction"], kind="stable").astype(np.int64)
    junctions["first_end"] = np.searchsorted(ends["junction"][ends_at], np.arange(len(junctions)))
    _direct_laterals(junctions, ends, ends_at)
    return Chains(junctions, chains, ends, ends_at)


def _paths(leaving: list[list[int]], fed: list[int], is_junction: list[bool]) -> list[np.ndarray]:
    """The arcs of each chain."""
    paths, walked = [], set()
    for bus, arcs in enumerate(leaving):
        for arc in arcs if is_junction[bus] else ():
            if arc not in walked:
                path = [arc]
                while not is_junction[fed[path[-1]]]:
                    path.append(next(onward for onward in leaving[fed[path[-1]]] if onward != path[-1] ^ 1))
                walked.add(path[-1] ^ 1)
                paths.append(np.array(path))
    return paths


def _direct_laterals(junctions: np.ndarray, ends: np.ndarray, ends_at: np.ndarray) -> None:
    """A junction that feeds all its chains but one is fed by that."""
    fed_by, first, at = junctions["fed_by"], junctions["first_end"], ends["junction"]
    for junction in range(len(junctions) - 1):
        while fed_by[junction] == UNDECIDED:
            left = [end for end in ends_at[first[junction] : first[junction + 1]] if fed_by[at[end ^ 1]] != end ^ 1]
            if len(left) != 1:
                break
            fed_by[junction], junction = left[0], at[left[0] ^ 1]
