"""A panel's views, with the way to work out those of earlier rows."""

import pickle
from typing import Any

import numpy as np
import pandas as pd

from skbl.data._views import Views, stacked


class Feed:
    """Views that all slices of a panel share.

    A step works out views for the rows that it is given, and a later step may ask for earlier ones. So
    the feed keeps the ``step`` and its ``input``, a panel that reaches back to the first row, and runs
    them for whichever dates are not yet ``known``. Attached views are known on every date.
    """

    def __init__(
        self, views: Views, known: np.ndarray | None = None, step: Any = None, input: Any = None
    ) -> None:
        self.views, self.known, self.step, self.input = views, known, step, input

    def lacks(self, dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
        return dates[:0] if self.known is None else dates[~np.isin(dates.to_numpy(), self.known)]

    def covering(self, dates: pd.DatetimeIndex) -> Views:
        """Views that hold these dates, as far as they can be had."""
        views, lacking = self.views, self.lacks(dates)
        if len(lacking) and self.step is not None:
            views = stacked(
                views, self.loaded_step().transform(self.input[lacking.unique().sort_values()]).views
            )
            self.views, self.known = views, views.dates.to_numpy()
        return views

    def loaded_step(self) -> Any:
        return pickle.loads(self.step) if isinstance(self.step, bytes) else self.step

    def saved_step(self) -> bytes | None:
        """The step apart from the rest, so that a saved panel opens without the classes of its models."""
        if self.step is None or isinstance(self.step, bytes):
            return self.step
        try:
            return pickle.dumps(self.step)
        except (pickle.PicklingError, AttributeError, TypeError):
            # As with a lambda. Whoever then asks for the past is told that it is lost.
            return None
