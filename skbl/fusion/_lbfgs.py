"""L-BFGS on a stack of independent problems, or on one.

SciPy's takes one problem at a time and no preconditioner. With few factors nearly all of its time
would go to Python, and with many it would need twice the iterations.
"""

from collections import deque
from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import daxpy

_MEMORY = 6

Pair = tuple[np.ndarray, np.ndarray, np.ndarray]


def descend(
    objective: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
    x: np.ndarray,
    preconditioner: np.ndarray,
    n_steps: int,
    noise: float,
) -> np.ndarray:
    """Try ``n_steps`` steps from each row of ``x``.

    ``objective`` gives a value and a gradient for each row. ``preconditioner`` is a guess at the
    diagonal of the inverse Hessian, and ``noise`` is the rounding error of a value. A row whose step
    fails Armijo's rule stays where it is and tries a shorter one next, so no row waits for another.
    """
    value, gradient = objective(x)
    pairs: deque[Pair] = deque(maxlen=_MEMORY)
    length, scale = np.ones(len(x)), np.ones(len(x))
    for _ in range(n_steps):
        step = _inverse_hessian_times(-length[:, None] * gradient, pairs, scale[:, None] * preconditioner)
        trial = x + step
        trial_value, trial_gradient = objective(trial)
        accepted = trial_value <= value + 1e-4 * np.vecdot(gradient, step) + noise
        change = trial_gradient - gradient
        curvature = np.vecdot(step, change)
        # The lower limit keeps a row that is already at its minimum from dividing by next to nothing.
        usable = accepted & (curvature > 1e-100)
        pairs.append((step, change, np.divide(1, curvature, out=np.zeros(len(x)), where=usable)))
        np.divide(curvature, np.vecdot(change, preconditioner * change), out=scale, where=usable)
        for new, old in ((trial, x), (trial_value, value), (trial_gradient, gradient)):
            new[~accepted] = old[~accepted]
        x, value, gradient = trial, trial_value, trial_gradient
        length = np.where(accepted, 1.0, length / 3)
    return x


def _inverse_hessian_times(vector: np.ndarray, pairs: deque[Pair], initial: np.ndarray) -> np.ndarray:
    """The two-loop recursion, in place. A pair of weight zero has no effect."""
    projections = []
    for step, change, weight in reversed(pairs):
        projections.append(weight * np.vecdot(step, vector))
        vector -= projections[-1][:, None] * change
    vector *= initial
    for step, change, weight in pairs:
        vector += (projections.pop() - weight * np.vecdot(change, vector))[:, None] * step
    return vector


def descend_one(
    objective: Callable[[np.ndarray], tuple[float, np.ndarray]],
    x: np.ndarray,
    preconditioner: np.ndarray,
    n_steps: int,
    noise: float,
    enough: float,
) -> tuple[np.ndarray, float]:
    """As ``descend`` for one vector, with a third of the overhead.

    It stops once the gradient is no longer than ``enough``, and returns that length too.
    """
    value, gradient = objective(x)
    pairs: deque[tuple[np.ndarray, np.ndarray, float]] = deque(maxlen=2 * _MEMORY)
    length, initial = 1.0, preconditioner
    for _ in range(n_steps):
        if not gradient.dot(gradient) > enough**2:
            break
        step, projections = -length * gradient, []
        for past, change, weight in reversed(pairs):
            projections.append(weight * past.dot(step))
            step = daxpy(change, step, a=-projections[-1])
        step *= initial
        for past, change, weight in pairs:
            step = daxpy(past, step, a=projections.pop() - weight * change.dot(step))
        trial_value, trial_gradient = objective(trial := x + step)
        if not trial_value <= value + 1e-4 * gradient.dot(step) + noise:
            length /= 3
            continue
        change = trial_gradient - gradient
        if (curvature := step.dot(change)) > 1e-100:
            pairs.append((step, change, 1 / curvature))
            initial = preconditioner * (curvature / change.dot(preconditioner * change))
        x, value, gradient, length = trial, trial_value, trial_gradient, 1.0
    return x, float(np.linalg.norm(gradient))
