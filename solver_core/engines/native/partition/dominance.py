"""Which subtrees can be left out, because wherever they hang, another in their place is at least as good.

A subtree is a row of numbers: the terms of what it draws, as a power series in its loads, and its cost. docs/method.md
has the derivation.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....base.compiled import inlined_kernel, lean_kernel

DEGREE = 6  # of the series. Its last term counts only in the cost.
TERMS = DEGREE - 1
# Columns. P + n and Q + n are of degree n + 1. COST is losses less prizes, and KEY adds the least losses on the way up.
# SIZE only steers. FIRST and SECOND are the rows that were joined, or SECOND is −1 − the arc that feeds a single bus.
P, Q = 0, TERMS
COST, SIZE, KEY, FIRST, SECOND, WIDTH = range(2 * TERMS, 2 * TERMS + 6)
_SECTORS = 48  # into which rays from (0, 0) cut the mild prices
ALL_SECTORS = (1 << _SECTORS) - 1
_TINY = 1e-40
_MOST_DROP = 0.6


class Place(NamedTuple):
    """What is known of the way from a list's subtrees up to the source."""

    resistance: float  # at least
    reactance: float  # at least
    x_per_r: float  # at most, on every line
    q_per_p: float  # at most, in every load; and at least `x_per_r`


class Mild(NamedTuple):
    """Prices for P and Q within the corners (0, 0), (alone, 0) and (p, q). At all others a smaller subtree wins."""

    alone: float
    p: float
    q: float
    weight: float  # the most 1 / ν within it; infinite if nothing is known, and 0 if the smaller one always wins


@inlined_kernel
def _excess(own: float, other: float, power: int) -> float:
    """Putting `other` for `own` adds at most this, times the losses' slope at `own`."""
    own += _TINY
    ratio = other / own
    square = ratio * ratio
    raised = square * square * square if power == DEGREE else square * ratio if power == 3 else square
    return own * (raised - 1) / power


@inlined_kernel
def _least_slope(rows: np.ndarray, own: int, place: Place) -> float:
    """Of the losses beyond KEY, with the second term of P: it is carried up, and grows as its own flow lowers ν."""
    return float(4 * place.resistance * rows[own, P] + 2 * place.reactance * rows[own, Q])


@inlined_kernel
def _dearer(rows: np.ndarray, own: int, other: int, place: Place) -> float:
    """What the other costs more at the lowest prices."""
    in_losses = _least_slope(rows, own, place) * _excess(rows[own, P + 1], rows[other, P + 1], 3)
    return float(rows[other, KEY] - rows[own, KEY] + in_losses)


@inlined_kernel
def _even_share(dear: float, cheap: float) -> float:
    """The largest share of the cheap one at which the mix has no excess; negative if there is none."""
    return 1.0 if cheap <= 0 else -1.0 if dear > 0 else dear / (dear - cheap)


@inlined_kernel
def _most_weight(p_price: float, q_price: float, drop: float, place: Place) -> float:
    drop += (1 + place.x_per_r**2) * (p_price**2 + q_price**2) / 4
    return 1 / (1 - drop) if drop < _MOST_DROP else np.inf


@inlined_kernel
def mild_prices(rows: np.ndarray, own: int, smaller: int, place: Place) -> Mild:
    unknown = Mild(0.0, 0.0, 0.0, np.inf)
    for column in range(2 * TERMS):
        if rows[smaller, column] > rows[own, column]:
            return unknown
    dearer = _dearer(rows, own, smaller, place)
    if dearer <= 0:
        return Mild(0.0, 0.0, 0.0, 0.0)
    less_p, less_q = -_excess(rows[own, P], rows[smaller, P], DEGREE), -_excess(rows[own, Q], rows[smaller, Q], DEGREE)
    if less_p <= 1e-6 * rows[own, P] + _TINY:
        return unknown
    alone, p = dearer / less_p, dearer / (less_p + place.q_per_p * less_q)
    own_p, own_q, q = 2 * place.resistance * rows[own, P], 2 * place.resistance * rows[own, Q], place.q_per_p * p
    drop = own_p + place.x_per_r * own_q + max(alone, p + place.x_per_r * q)
    return Mild(alone, p, q, _most_weight(own_p + alone, own_q + q, drop, place))


@lean_kernel
def sectors_won(rows: np.ndarray, own: int, dear: int, cheap: int, mild: Mild, place: Place) -> int:
    """A bit for each sector of the mild prices in which a mix of two subtrees is no worse, so that one of them is."""
    more_cheap, share = _dearer(rows, own, cheap, place), 1.0  # of the cheap one
    if more_cheap > 0:
        return 0
    more_dear = _dearer(rows, own, dear, place)
    own_p, own_q = 2 * place.resistance * rows[own, P], 2 * place.resistance * rows[own, Q]
    dear_p, cheap_p = _excess(rows[own, P], rows[dear, P], DEGREE), _excess(rows[own, P], rows[cheap, P], DEGREE)
    dear_q, cheap_q = _excess(rows[own, Q], rows[dear, Q], DEGREE), _excess(rows[own, Q], rows[cheap, Q], DEGREE)
    if more_dear > more_cheap:  # any share is valid
        least = max(0.0, more_dear / (more_dear - more_cheap))
        dear_both, cheap_both = dear_p + place.q_per_p * dear_q, cheap_p + place.q_per_p * cheap_q
        most = max(_even_share(dear_p, cheap_p), _even_share(dear_both, cheap_both))
        if most < least:
            return 0
        share = least + (most - least) * (own_p + _TINY) / (own_p + 3 * mild.alone + _TINY)
    rest = 1 - share
    slack = -(rest * more_dear + share * more_cheap)
    more_p = rest * dear_p + share * cheap_p
    more_q = rest * dear_q + share * cheap_q
    near_weight = _most_weight(own_p, own_q, own_p + place.x_per_r * own_q, place)
    in_p = plain = near_p = near_q = far_p = far_q = 0.0
    for term in range(TERMS - 1, 0, -1):
        power, p, q = 3 if term == 1 else 2, P + term, Q + term
        in_p = rest * _excess(rows[own, p], rows[dear, p], power) + share * _excess(rows[own, p], rows[cheap, p], power)
        in_q = rest * _excess(rows[own, q], rows[dear, q], power) + share * _excess(rows[own, q], rows[cheap, q], power)
        in_p, in_q = max(in_p, 0.0), max(in_q, 0.0)
        near_p, near_q, plain = (near_p + in_p) * near_weight, (near_q + in_q) * near_weight, plain + in_p
        far_p, far_q = (far_p + in_p) * mild.weight, (far_q + in_q) * mild.weight
    plain += _least_slope(rows, own, place) * in_p  # already in the slack
    far = (1 + own_p) * far_p + own_q * far_q - plain
    if (1 + own_p) * near_p + own_q * near_q - plain > slack:
        return 0
    first = far + mild.alone * (more_p + far_p) - slack
    last = far + mild.p * (more_p + far_p) + mild.q * (more_q + far_q) - slack
    if first <= 0 and last <= 0:
        return ALL_SECTORS
    if first <= 0 < last:
        return (1 << int(_SECTORS * first / (first - last))) - 1
    if last <= 0 < first:
        return ALL_SECTORS - (ALL_SECTORS >> int(_SECTORS * last / (last - first)))
    return 0
