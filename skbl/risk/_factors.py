"""What the factors' returns on the market's own rows have shown so far."""

import numpy as np

from skbl.risk._blocks import Block
from skbl.risk._covariance import components, pairwise_correlation, shrunk, surprises
from skbl.risk._moments import (
    LEAST_VARIANCE,
    Memory,
    RunningSums,
    ratio,
    row_weights,
    variance_ratio,
    with_stand_in,
)
from skbl.risk._regime import Regime, with_sum
from skbl.risk._regression import Fit


class FactorMoments:
    """Fast variances of single rows; slow correlations and variance ratios of sums of rows.

    Only the factors that some asset has held take part, so one that appears later changes nothing.
    """

    def __init__(self, industries: np.ndarray, memory: Memory) -> None:
        k = len(industries)
        self._industries, self._memory, self._sums = industries, memory, RunningSums(k)
        self._fast, self._pairs = np.zeros((2, k)), np.zeros((3, k, k))
        self._slow, self._count, self._stand_in, self._floor = np.zeros((4, k))
        # The last forecast, to be scored. The variance is zero for a factor that has never moved.
        self._variance, self._root = np.zeros(k), np.zeros((k, 0))
        self._first, self._rest = Regime(memory), Regime(memory)
        self.seen = np.zeros(k, bool)

    def meet(self, exposures: np.ndarray, total_variance: np.ndarray) -> None:
        """Until it has returns, a factor is given all the variance of the assets that hold it."""
        # A fund that has been out of the universe may come back as another.
        lapsed = ~exposures.any(axis=0) & ~self._industries
        young = np.flatnonzero(~self.seen | (self._count == 0))
        new = young[exposures[:, young].any(axis=0)]
        holders, sizes = exposures[:, new] != 0, (exposures[:, new] ** 2).sum(axis=0)
        self._stand_in[new] = total_variance @ holders / sizes
        self._floor[new] = LEAST_VARIANCE * holders.sum(axis=0) / sizes
        self.seen[new], self._count[lapsed], self._fast[:, lapsed] = True, 0.0, 0.0

    def update(self, block: Block, fit: Fit) -> None:
        held, returns, d = fit.held, fit.factor_returns, len(block.years)
        self._score(block, held, returns)
        fast, slow = block.decay(self._memory.variance), block.decay(self._memory.correlation)
        quick, lasting = row_weights(fast, d), row_weights(slow, d)
        self._count[held] += d
        self._fast[:, held] *= fast**d
        self._fast[0, held] += quick @ returns**2
        self._fast[1, held] += quick @ block.years
        self._slow *= slow**d
        self._slow[held] += lasting @ returns**2

        every = np.zeros((d, len(self.seen)))
        every[:, held] = returns
        sums = self._sums(every, block.sum_length)[:, held] * np.sqrt(lasting)[:, None]
        products, both = sums.T @ sums, np.ix_(held, held)
        self._pairs *= slow**d
        self._pairs[0][both] += products
        self._pairs[1][both] += np.diag(products)[:, None]
        self._pairs[2][both] += lasting.sum()

    def root(self) -> np.ndarray:
        """A root of the yearly covariance of the factors seen, with a column for each principal component."""
        seen = self.seen
        products, squares, n_rows = (total[np.ix_(seen, seen)] for total in self._pairs)
        measured, floor = ratio(*self._fast[:, seen]), self._floor[seen]
        variance = with_stand_in(np.maximum(measured, floor), self._stand_in[seen], self._count[seen])
        variance *= variance_ratio(
            np.diag(products), self._slow[seen], np.diag(n_rows), np.arange(len(floor))
        )
        root = components(shrunk(pairwise_correlation(products, squares), n_rows, self._industries[seen]))
        self._variance[seen], self._root = variance * (measured > floor), np.zeros((len(seen), len(root)))
        self._root[seen] = root
        return np.sqrt(variance)[:, None] * root

    @property
    def n_rows(self) -> float:
        """The weight of the rows behind the correlations."""
        return float(self._pairs[2].max())

    @property
    def multipliers(self) -> np.ndarray:
        """Of each component's variance. A storm in the market and one among styles need not coincide."""
        return np.append(np.full(self.seen.sum() - 1, self._rest.multiplier), self._first.multiplier)

    def _score(self, block: Block, held: np.ndarray, returns: np.ndarray) -> None:
        tested = self._variance[held] > 0
        if len(factors := held[tested]):
            deviations = np.sqrt(self._variance[factors] / block.rows_per_year)
            first, rest, count = surprises(with_sum(returns[:, tested]) / deviations, self._root[factors])
            self._first.update(block, first[:-1], first[-1], 1)
            if len(factors) > 1:
                self._rest.update(block, rest[:-1], rest[-1], count)
