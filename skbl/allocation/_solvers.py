"""The solvers behind a quadratic programme: minimise ½x'Px + c'x within linear limits."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp


class Matrices(NamedTuple):
    """Ax = b, low ≤ Gx ≤ high and least ≤ x ≤ most."""

    A: Any
    b: np.ndarray
    G: Any
    low: np.ndarray
    high: np.ndarray
    least: np.ndarray
    most: np.ndarray
    linear: np.ndarray  # the spread on each variable


def with_piqp(P: Any, c: np.ndarray, m: Matrices) -> np.ndarray | None:
    import piqp

    solver = piqp.SparseSolver()
    solver.settings.eps_abs, solver.settings.eps_rel, solver.settings.max_iter = 1e-10, 1e-12, 80
    solver.settings.eps_duality_gap_abs = solver.settings.eps_duality_gap_rel = 1e-11
    solver.setup(P, c, sparse.csc_matrix(m.A), m.b, sparse.csc_matrix(m.G), m.low, m.high, m.least, m.most)
    return np.array(solver.result.x) if solver.solve() == piqp.PIQP_SOLVED else None


def with_clarabel(P: Any, c: np.ndarray, m: Matrices) -> np.ndarray | None:
    import clarabel

    rows = sparse.vstack([m.A, m.G, sparse.eye_array(len(c))], format="csr")
    low, high = np.concatenate([m.b, m.low, m.least]), np.concatenate([m.b, m.high, m.most])
    equal = low == high
    above, below = ~equal & np.isfinite(low), ~equal & np.isfinite(high)
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-11
    # "Almost solved" then means solved to Clarabel's usual standard.
    settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = settings.reduced_tol_feas = 1e-8
    solution = clarabel.DefaultSolver(
        sparse.triu(P, format="csc"),
        c,
        sparse.csc_matrix(sparse.vstack([rows[equal], -rows[above], rows[below]])),
        np.concatenate([low[equal], -low[above], high[below]]),
        [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(above.sum() + below.sum())],
        settings,
    ).solve()
    return np.array(solution.x) if str(solution.status) in ("Solved", "AlmostSolved") else None


def is_feasible(m: Matrices) -> bool:
    if (m.least > m.most).any():
        return False
    rows = LinearConstraint(sparse.vstack([m.A, m.G]), np.append(m.b, m.low), np.append(m.b, m.high))
    return bool(milp(np.zeros(len(m.linear)), constraints=rows, bounds=Bounds(m.least, m.most)).success)
