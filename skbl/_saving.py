"""The format of saved objects."""

from typing import Any

FORMAT_VERSION = 1
_KEY = "_skbl_format"


class Versioned:
    """Stamps pickles with the format version, and refuses those from a newer format.

    List it before ``BaseEstimator`` among the bases. Public subclasses are pickled as
    ``skbl.<name>``, so a saved file does not depend on the private module that defines them.
    """

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if cls.__module__.startswith("skbl.") and not cls.__name__.startswith("_"):
            cls.__module__ = "skbl"

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), _KEY: FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        version = state.pop(_KEY)
        if version > FORMAT_VERSION:
            raise ValueError(
                f"This {type(self).__name__} was saved in skbl format {version}, and the installed skbl "
                f"reads formats up to {FORMAT_VERSION}. Upgrade skbl to open it."
            )
        vars(self).update(state)
