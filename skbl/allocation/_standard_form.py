"""A programme in the form that general solvers take.

The variables are the weights w, the active exposures x = X'(w − b), and, where they are needed, the
short parts u ≥ max(−w, 0) and the sales v ≥ max(h − w, 0). Then |w| = w + 2u and |w − h| = w − h + 2v.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skbl.allocation._limits import Kind, Limit
from skbl.allocation._programme import Programme
from skbl.allocation._solvers import Rows


class Layout(NamedTuple):
    """How many weights and exposures there are, and which assets have a short part and a sale."""

    n: int
    k: int
    shorted: np.ndarray
    sold: np.ndarray

    def vector(self, w: Any = 0.0, x: Any = 0.0, u: Any = 0.0, v: Any = 0.0) -> np.ndarray:
        """A value for each variable, from values by asset and by factor."""
        w, u, v = (np.broadcast_to(part, self.n) for part in (w, u, v))
        return np.concatenate([w, np.broadcast_to(x, self.k), u[self.shorted], v[self.sold]])


def layout_of(p: Programme) -> Layout:
    shorted = (p.bounds[0] < 0) & ((p.borrow > 0) | bool(p.of_kind(Kind.LEVERAGE)))
    sold = (p.bounds[0] < p.holdings) & ((p.spread > 0) | bool(p.of_kind(Kind.TURNOVER)))
    n, k = p.posterior.exposures.shape
    return Layout(n, k, np.flatnonzero(shorted), np.flatnonzero(sold))


def objective(p: Programme, layout: Layout, aversion: float) -> tuple[Any, np.ndarray]:
    """P and c, so that ½z'Pz + c'z is minus the utility, but for a constant."""
    posterior, parts = p.posterior, len(layout.shorted) + len(layout.sold)
    specific = aversion * posterior.specific_variance
    blocks = [sparse.diags_array(specific + p.impact), aversion * posterior.factor_covariance]
    gain = posterior.alpha + specific * p.benchmark + p.impact * p.holdings
    c = layout.vector(w=p.spread - gain, x=-posterior.factor_mean, u=p.borrow, v=2 * p.spread)
    return sparse.block_diag([*blocks, sparse.csc_array((parts, parts))], format="csc"), c


def constraints(p: Programme, layout: Layout) -> Rows:
    """All limits but that on risk. The first rows are the totals, in their order."""
    low, high = p.bounds
    least, most = layout.vector(w=low, x=-np.inf), layout.vector(high, np.inf, np.inf, np.inf)
    pieces = [_total(p, layout, limit) for limit in p.totals.values()]
    pieces += [_definitions(p, layout), Rows(sparse.eye_array(len(least)), least, most)]
    matrices, lows, highs = zip(*pieces, strict=True)
    return Rows(sparse.vstack(matrices, format="csr"), np.hstack(lows), np.hstack(highs))


def _total(p: Programme, layout: Layout, limit: Limit) -> Rows:
    if limit.kind is Kind.LEVERAGE:
        row, constant = layout.vector(w=1.0, u=2.0), 0.0
    elif limit.kind is Kind.TURNOVER:
        row, constant = layout.vector(w=1.0, v=2.0), limit.v - p.holdings.sum()
    else:
        row, constant = layout.vector(w=limit.v), 0.0
    return Rows(sparse.csr_array(row[None]), limit.low - constant, limit.high - constant)


def _definitions(p: Programme, layout: Layout) -> Rows:
    """X'w − x = X'b, w + u ≥ 0 and w + v ≥ h."""
    X, assets = p.posterior.exposures, np.append(layout.shorted, layout.sold)
    blocks = [
        [sparse.csr_array(X.T), -sparse.eye_array(layout.k), None],
        [sparse.eye_array(layout.n, format="csr")[assets], None, sparse.diags_array(np.ones(len(assets)))],
    ]
    low = np.concatenate([p.benchmark @ X, np.zeros(len(layout.shorted)), p.holdings[layout.sold]])
    return Rows(sparse.block_array(blocks), low, np.append(p.benchmark @ X, np.full(len(assets), np.inf)))
