"""Cache keys: digests of everything that a forecast depends on."""

import sys
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

import numpy as np
from sklearn import get_config

from skbl.views._contents import Walk, digest

_LIBRARIES = ("numpy", "scipy", "pandas", "scikit-learn", "statsmodels", "catboost")
# These change no number, and scikit-learn itself switches the last inside a fit.
_IDLE_SETTINGS = ("display", "print_changed_only", "skip_parameter_validation")


@dataclass(frozen=True)
class ModelDigest:
    contents: bytes
    generators: bytes
    may_draw: bool = field(compare=False)
    named: dict[str, bytes] = field(compare=False)

    @property
    def key(self) -> bytes:
        return digest(self.contents, self.generators)

    def difference(self, other: Self) -> str:
        """The name of a part that is not the same in the other."""
        changed = (label for label, part in self.named.items() if other.named.get(label) != part)
        return next(changed, "a setting, a parameter or a shared random generator")


def model_digest(model: Any, *, forget: bool = False) -> ModelDigest:
    """Of all the code and data that a model can reach, and of the libraries beneath it. May raise ``Opaque``.

    What ``functools.cache`` remembers cannot be read, and may stem from older values. ``forget`` clears it.
    """
    walk = Walk()
    contents = walk.whole((_environment(), _settings(), model))
    for function in walk.memoised if forget else []:
        function.cache_clear()
    return ModelDigest(contents, digest(*walk.generators), walk.may_draw, walk.named)


def row_digests(returns: np.ndarray, factors: list[Any], predictors: np.ndarray) -> list[bytes]:
    """One digest a period, of the factors that had a return, so a later new factor changes none."""
    names = np.array([digest(repr(factor).encode()) for factor in factors], dtype="S16")
    rows = zip(returns, ~np.isnan(returns), predictors, strict=True)
    return [
        digest(names[known].tobytes(), row[known].tobytes(), extra.tobytes()) for row, known, extra in rows
    ]


@cache
def _environment() -> tuple[Any, ...]:
    here = Path(__file__).parent
    sources = [*sorted(here.glob("*.py")), here.parent / "_uncertainty.py", here.parent / "_version.py"]
    return digest(*(path.read_bytes() for path in sources)), sys.version_info[:2], *map(version, _LIBRARIES)


def _settings() -> tuple[Any, ...]:
    config = sorted(item for item in get_config().items() if item[0] not in _IDLE_SETTINGS)
    # An error that NumPy raises turns a fit into a fallback.
    return config, [error for error, action in np.geterr().items() if action == "raise"]
