"""The sets of ties that a search has yet to try, each with the sites that may gain by closing it."""

from __future__ import annotations

import math
from itertools import chain, combinations
from typing import NamedTuple

import numpy as np

from .meshes import NO_TIE

MOST_SETS = 200_000  # listed at once; with more, the search first goes one exchange deeper


class Hopes(NamedTuple):
    """NO_TIE in a set stands for any tie that is too far away to change the zone of a site."""

    sets: np.ndarray  # [set, place]
    sites: np.ndarray
    name: np.ndarray  # by branch: itself, or NO_TIE

    def of(self, sites: int) -> Hopes:
        """A copy with only these sites, and the sets that one of them has."""
        own = self.sites & sites
        return Hopes(self.sets[own != 0], own[own != 0], self.name)

    def pair_count(self) -> int:
        return int(np.count_nonzero(np.unpackbits(self.sites.view(np.uint8))))

    def sites_by_tie(self, ties: np.ndarray) -> np.ndarray:
        sites = np.zeros(len(self.name) + 1, np.int64)
        np.bitwise_or.at(sites, self.sets, self.sites[:, None])
        return sites[self.name[ties]]

    def count_by_tie(self, ties: np.ndarray) -> np.ndarray:
        return np.bincount(self.sets.ravel() + 1, minlength=len(self.name) + 1)[ties + 1]

    def split(self, tie: int) -> tuple[Hopes, Hopes]:
        """What is left to close after this tie, and what is left without it."""
        is_it = self.sets == self.name[tie]
        has = is_it.any(axis=1)
        is_first = is_it[has].cumsum(axis=1) * is_it[has] == 1
        after = Hopes(self.sets[has][~is_first].reshape(-1, self.sets.shape[1] - 1), self.sites[has], self.name)
        return after, self if self.name[tie] == NO_TIE else Hopes(self.sets[~has], self.sites[~has], self.name)


def list_hopes(
    ties: np.ndarray, near: np.ndarray, zones: np.ndarray, size: int, always: int, branches: int
) -> Hopes | None:
    """Every set of `size` ties, for the sites that one of them is `near`, and for those that `always` may gain.

    `zones` has the two that each tie joins.
    """
    in_reach = near != 0
    for _ in range(size - 1):
        in_reach = np.isin(zones, zones[in_reach]).any(axis=1)
    own = ties[in_reach].tolist()
    if math.comb(len(own), size) > MOST_SETS:
        return None
    sets = np.concatenate(
        [
            np.fromiter(chain.from_iterable(some + (NO_TIE,) * far for some in combinations(own, size - far)), np.int64)
            for far in range(min(size, len(ties) - len(own)) + 1)
        ]
    ).reshape(-1, size)
    name, sites = np.full(branches, NO_TIE), np.zeros(branches + 1, np.int64)
    name[own], sites[ties] = own, near
    return Hopes(sets, np.bitwise_or.reduce(sites[sets], axis=1) | always, name).of(-1)
