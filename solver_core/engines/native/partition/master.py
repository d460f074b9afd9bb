"""The next prices to try: the best by the feeders known so far, held near the last good ones. This only steers."""

from __future__ import annotations

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse import csr_matrix

_MOST_STEPS = 40


def best_step(
    columns: np.ndarray, slack: np.ndarray, gains: np.ndarray, stiffness: np.ndarray, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """Maximises gains·y − ½ Σ stiffness × y² with columns @ y ≤ slack, and gives y and the columns' multipliers.

    `slack` is positive. Mehrotra's interior point method gives well-centred prices, which need far fewer rounds than
    the corners that a simplex gives.
    """
    step, shares, slack = np.zeros(len(gains)), 1 / slack, slack.copy()
    sparse = csr_matrix(columns)
    across = sparse.T.tocsr()
    scaled = across.copy()
    for _ in range(_MOST_STEPS):
        missed, products = gains - across @ shares - stiffness * step, shares * slack
        if products.sum() < tolerance and abs(missed).max() < 1e-2:
            break
        scaled.data = across.data * (shares / slack)[across.indices]
        normal = (scaled @ sparse).toarray().T
        normal[np.diag_indices(len(gains))] += stiffness + 1e-10
        try:
            factors = cho_factor(normal, overwrite_a=True, check_finite=False)
        except np.linalg.LinAlgError:
            break
        wanted = -products
        for is_trial in (True, False):
            move = cho_solve(factors, missed - across @ (wanted / slack), check_finite=False)
            more_slack = -(sparse @ move)
            more_shares = (wanted - shares * more_slack) / slack
            length = 0.99 / max(0.99, (-more_slack / slack).max(), (-more_shares / shares).max())
            if is_trial:
                left = (shares + length * more_shares) @ (slack + length * more_slack) / products.sum()
                wanted = left**3 * products.mean() - products - length * more_shares * more_slack
        step, slack, shares = step + length * move, slack + length * more_slack, shares + length * more_shares
    return step, shares
