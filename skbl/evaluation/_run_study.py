"""Section 5 of the paper in one call."""

import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from os import PathLike
from typing import Any

import joblib
import pandas as pd

from skbl.allocation import BLAPTAllocator
from skbl.data import Market, Views, make_panel
from skbl.evaluation._backtest import backtest
from skbl.evaluation._strategies import make_strategies, rolling_views
from skbl.evaluation._study import Study
from skbl.views import RollingViews


def run_study(
    market: Market,
    *,
    models: Sequence[tuple[str, Any]] | RollingViews | None = None,
    views: Views | pd.DataFrame | None = None,
    strategies: Mapping[str, Any] | None = None,
    allocator: BLAPTAllocator | None = None,
    n_jobs: int | None = None,
    memory: str | PathLike[str] | joblib.Memory | None = None,
    verbose: int = 0,
    **panel: Any,
) -> Study:
    """Backtest each single view and each fuser against the benchmark, computing the views once.

    Parameters
    ----------
    market : Market
    models : list of (name, model), or RollingViews, optional
        The default is the paper's ``ARIMA``, ``GP`` and ``Boost``. With ``[]`` only ``views`` are used.
    views : Views or DataFrame, optional
        Further sources, already computed.
    strategies : mapping of names to strategies, optional
        Each is the name of a source, a fuser, a pair of either and its own allocator, or a
        ``Pipeline`` of fuser and allocator. A fuser sees all dates at once, and so must not learn
        from later ones. The default is every source alone, then ``PW``, ``CI``, ``ICI`` and ``CU``.
    allocator : BLAPTAllocator, optional
        For every strategy that has none of its own.
    n_jobs : int or None
        Parallel jobs for the views and for the default covariance union.
    memory : path, joblib.Memory or None
        A folder in which to cache the views.
    verbose : int
        Above zero, show progress on standard error.
    **panel
        Passed to :func:`make_panel`: ``rebalance``, ``top``, ``exposures``, ``predictors``, ``warmup``.

    Returns
    -------
    Study
        Warnings are raised once each when the run ends, and are kept in it for the report.
    """
    rolling = rolling_views(models, n_jobs=n_jobs, memory=memory, verbose=verbose)
    with _Journal(verbose) as journal:
        with journal.step("panel"):
            X, y = make_panel(market, **panel)
            X = X.with_views(views)
        if len(X) < 3:
            raise ValueError(
                f"Too little history: a study needs 3 rebalance dates after the warm-up, not {len(X)}."
            )
        sources = [] if X.views is None else list(X.views.sources)
        sources += [name for name, _ in rolling.fit(X).models_]
        plan = make_strategies(strategies, sources, allocator, n_jobs)
        with journal.step("views"):
            X = rolling.transform(X)
        all_views: Any = X.views
        forecasts = {source: all_views.select(source) for source in all_views.sources}
        backtests = {}
        for number, (name, strategy) in enumerate(plan.items(), 1):
            with journal.step(name, f"strategy {number} of {len(plan)}: {name}"):
                traded, view = strategy.panel(X, all_views, name)
                backtests[name] = backtest(strategy.allocator, traded, y)
            if not isinstance(strategy.view, str):
                forecasts[name] = view
        with journal.step("tables"):
            study = Study(market, X, backtests, forecasts, plan, rolling.models_)
    study.warnings = journal.messages
    return study


class _Journal:
    """Shows progress, and holds warnings back so as to raise each once, with the steps it came from."""

    def __init__(self, verbose: int) -> None:
        self._verbose = verbose
        self._steps: dict[tuple[type[Warning], str], dict[str, None]] = {}

    @property
    def messages(self) -> list[str]:
        return [f"{message} (in: {', '.join(steps)})" for (_, message), steps in self._steps.items()]

    @contextmanager
    def step(self, name: str, progress: str = "") -> Iterator[None]:
        if self._verbose:
            print(f"Computing {progress or 'the ' + name}", file=sys.stderr, flush=True)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                yield
            finally:
                for warning in caught:
                    self._steps.setdefault((warning.category, str(warning.message)), {})[name] = None

    def __enter__(self) -> "_Journal":
        return self

    def __exit__(self, *error: Any) -> None:
        for (category, _), message in zip(self._steps, self.messages, strict=True):
            warnings.warn(message, category, stacklevel=3)
