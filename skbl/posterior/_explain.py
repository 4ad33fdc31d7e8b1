"""Whose views moved each expected return."""

import numpy as np

from skbl.data import FactorPanel, last_fusion, stated_of
from skbl.fusion import parts_of_fusion
from skbl.posterior._beliefs import FactorModel
from skbl.posterior._confidence import two_moves
from skbl.posterior._outlook import Outlook
from skbl.posterior._statements import in_force


def by_source(
    model: FactorModel, X: FactorPanel, outlook: Outlook, assets: np.ndarray
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The prior's expected returns on the last row, and what each source adds to them.

    A source's part is the move that it makes while all others repeat the prior. Most fusers are linear
    in the means, so the parts add up. What the union leaves over is shared out by their sizes.
    """
    stated = stated_of(X)
    views = in_force(X[-1:], stated).get(outlook.t, [])
    xi, opinion = outlook.belief.prior[0], outlook.opinion
    alphas = np.zeros(len(outlook.alphas[0])) if outlook.implied is None else outlook.implied[1]

    def mean(gap: np.ndarray, heard: set[str] | None) -> np.ndarray:
        view, premia = (xi[opinion.seen] + gap, opinion.view[1]), xi
        if opinion.seen.any():
            premia = (
                xi
                + two_moves(outlook.belief.prior, view, opinion.seen, outlook.factor_noise)
                @ outlook.confidence
            )
        each = outlook._replace(
            premia=(premia, outlook.belief.premia[1]),
            alphas=(alphas, outlook.alphas[1]),
            opinion=opinion._replace(view=view),
        )
        if stated and views and heard is not None:
            each = model.told(each, stated, views, heard)
        return each.posterior(assets).mean

    nothing = np.zeros(opinion.seen.sum())
    prior = mean(nothing, None)
    parts = {name: mean(gap, set()) - prior for name, gap in _gaps(X, outlook).items()}
    parts |= {name: mean(nothing, {name}) - prior for name in dict.fromkeys(view.source for view in views)}
    return prior, _adding_up(parts, outlook.posterior(assets).mean - prior)


def _gaps(X: FactorPanel, outlook: Outlook) -> dict[str, np.ndarray]:
    """The fused view less the prior, split among the models."""
    xi, opinion = outlook.belief.prior[0], outlook.opinion
    if not opinion.seen.any():
        return {}
    gap, fusion = opinion.view[0] - xi[opinion.seen], last_fusion(X)
    if fusion is None or list(fusion[1].sources) != list(opinion.shares):
        return {next(iter(opinion.shares)) if len(opinion.shares) == 1 else "fused": gap}
    parts = parts_of_fusion(*fusion, xi, np.array(list(opinion.shares.values())))
    return _adding_up(dict(zip(opinion.shares, parts[:, opinion.seen], strict=True)), gap)


def _adding_up(parts: dict[str, np.ndarray], total: np.ndarray) -> dict[str, np.ndarray]:
    if not parts:
        return parts
    sizes = np.abs(list(parts.values())) + 1e-300
    rest = (total - sum(parts.values())) * (sizes / sizes.sum(axis=0))
    return {name: part + more for (name, part), more in zip(parts.items(), rest, strict=True)}
