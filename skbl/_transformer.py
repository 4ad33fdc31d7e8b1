"""The base of skbl's transformers."""

from typing import Self

from sklearn.base import BaseEstimator, TransformerMixin

from skbl._saving import Versioned


class _Transformer(Versioned, TransformerMixin, BaseEstimator):
    def set_output(self, *, transform: str | None = None) -> Self:
        """Change nothing: the output is of the input's kind. This lets ``Pipeline.set_output`` pass."""
        return self
