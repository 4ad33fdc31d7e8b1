import warnings

import pandas as pd
from numpy import nan

from skbl.io import read_market

# Two invented stocks, priced at 100, 102 and 96.9, and at 50, 49.5 and 54.45.
ALDER, BIRCH = [nan, 0.02, -0.05], [nan, -0.01, 0.1]


def rows(header, *lines):
    """A file whose lines are dated by successive business days."""
    days = pd.bdate_range("2024-01-02", periods=len(lines))
    return f"date,{header}\n" + "".join(
        f"{day:%Y-%m-%d},{line}\n" for day, line in zip(days, lines, strict=True)
    )


def read_quietly(source, **arguments):
    """The market, from a reading that must leave no doubt."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return read_market(source, **arguments)


def check_table(table, expected):
    """A table has these columns, in this order, and these values."""
    assert list(table) == list(expected)
    pd.testing.assert_frame_equal(
        table.reset_index(drop=True),
        pd.DataFrame(expected, dtype=float),
        check_column_type=False,
        rtol=1e-9,
        atol=1e-12,
    )


def days_of(market):
    return list(market.returns.index.strftime("%Y-%m-%d"))
