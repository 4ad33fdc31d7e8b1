"""Invented numbers in the layout of French's library."""

import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_allclose

from skbl.io import read_french, read_market

PORTFOLIOS = """This file was created using the 202403 CRSP database.
Missing data are indicated by -99.99 or -999.

  Average Value Weighted Returns -- Monthly
,Food ,Oil
202401,   1.50, -99.99
202402,  -2.00,   3.00

  Average Equal Weighted Returns -- Monthly
,Food ,Oil
202401,   2.50,   -999
202402,  -1.00,   4.00

  Average Value Weighted Returns -- Annual
,Food ,Oil
  2023,  12.00,  -5.00

  Number of Firms in Portfolios
,Food ,Oil
202401,     12,      0

  Value-Weighted Average of BE/ME
,Food ,Oil
  2023,   0.45, -99.99

Copyright 2024 Kenneth R. French
"""


def test_the_first_block_is_read_as_decimals_at_month_ends(save):
    frame = read_french(save(PORTFOLIOS))
    assert list(frame) == ["Food", "Oil"]
    assert list(frame.index) == [pd.Timestamp("2024-01-31"), pd.Timestamp("2024-02-29")]
    assert_allclose(frame, [[0.015, nan], [-0.02, 0.03]])


@pytest.mark.parametrize(
    ("block", "date", "first"),
    [
        (1, "2024-01-31", [0.025, nan]),
        ("annual", "2023-12-31", [0.12, -0.05]),
        ("number of firms", "2024-01-31", [12, 0]),
        ("BE/ME", "2023-12-31", [0.45, nan]),
    ],
)
def test_only_returns_are_divided(save, block, date, first):
    assert_allclose(read_french(save(PORTFOLIOS), block=block).loc[date], first)


@pytest.mark.parametrize("block", ["monthly", "weekly", 5])
def test_a_block_must_be_named_clearly(save, block):
    with pytest.raises(ValueError, match="3: 'Number of Firms"):
        read_french(save(PORTFOLIOS), block=block)


def test_resaved_by_a_european_spreadsheet(save):
    text = PORTFOLIOS.replace(",", ";").replace(".", ",").replace("\n", ";\r\n")
    assert_allclose(read_french(save(text, encoding="utf-16"), block=1), [[0.025, nan], [-0.01, 0.04]])


def test_read_market_knows_the_library(save):
    assert_allclose(read_market(save(PORTFOLIOS)).returns, [[0.015, nan], [-0.02, 0.03]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,A\n2024-01-02,1\n", "French's library"),
        (PORTFOLIOS.replace("  -2.00,   3.00", "  -2.0"), "line 7"),
        (PORTFOLIOS.replace("1.50", "1.5x"), "line 6"),
        (",Mkt-RF,RF\n202401,0.0071,0.0047\n202402,0.0506,0.0042\n", "decimals"),
    ],
)
def test_other_files_are_refused(save, text, message):
    with pytest.raises(ValueError, match=message):
        read_french(save(text))
