"""Long tables, wide ones, Yahoo's exports and folders."""

import numpy as np
import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_allclose

from skbl.io import read_market
from tests.io.support import rows

pytestmark = pytest.mark.filterwarnings("ignore:Possible unadjusted")

LONG = """Date,Ticker,Close,Volume,Shares,EPS,Sector
2024-01-02,NA,10,100,1000,1,Banks
2024-01-02,0005,50,10,200,-5,Tech
2024-01-03,NA,11,0,1000,1.1,banks
2024-01-04,NA,12.1,200,1000,,Banks
2024-01-04,0005,40,20,200,-5,Tech
"""
DAYS = pd.bdate_range("2024-01-02", periods=3)


def test_a_long_table_gives_every_field(save):
    market = read_market(save(LONG))
    assert list(market.returns) == ["0005", "NA"]
    assert_allclose(market.returns, [[nan, nan], [nan, 0.1], [-0.2, 0.1]])
    assert_allclose(market.dollar_volume, [[500, 1000], [nan, 0], [800, 2420]])
    assert_allclose(market.market_cap, [[10000, 10000], [nan, 11000], [8000, 12100]])
    assert_allclose(market.earnings_yield, [[-0.1, 0.1], [nan, 0.1], [-0.125, nan]])
    assert market.industry.to_dict() == {"0005": "Tech", "NA": "Banks"}
    assert "close from 'Close'" in market.summary()


def test_a_changing_industry_is_known_from_its_date_only(save):
    market = read_market(save(LONG.replace("20,200,-5,Tech", "20,200,-5,Media")))
    assert market.industry["0005"].dropna().tolist() == ["Tech", "Media"]


def test_frames_in_any_shape_are_read_and_left_unchanged():
    long = pd.DataFrame(
        {"date": DAYS.repeat(2), "ticker": [7, 8] * 3, "ret": [0.01, 0.02, -0.01, 0, 0.03, -0.02]}
    )
    indexed = long.set_index(["date", "ticker"])
    wide = long.pivot(index="date", columns="ticker", values="ret")
    shapes = [long, long[::-1], indexed, indexed.rename_axis([None, None]), wide, wide.reset_index()]
    for frame in [*shapes, wide.tz_localize("Asia/Tokyo"), wide.to_period("D"), long.convert_dtypes()]:
        before = frame.copy()
        returns = read_market(frame).returns
        assert list(returns.index) == list(DAYS)
        assert_allclose(returns[[7, 8]], [[0.01, 0.02], [-0.01, 0], [0.03, -0.02]])
        pd.testing.assert_frame_equal(frame, before)


def test_an_unknown_layout_lists_its_columns_and_is_read_once_mapped(save):
    path = save(LONG.replace("Date,Ticker,Close", "Tag,Firma,Kurs"))
    with pytest.raises(ValueError, match="'Tag', 'Firma', 'Kurs'.*columns="):
        read_market(path)
    for columns in ({"Tag": "date", "firma": "asset", "Kurs": "close"}, {"asset": "Firma", "price": "Kurs"}):
        assert_allclose(read_market(path, columns=columns).returns["NA"], [nan, 0.1, 0.1])
    with pytest.raises(ValueError, match="'Kurse'"):
        read_market(save(LONG), columns={"Kurse": "close"})
    with pytest.raises(ValueError, match="'closing' is no role"):
        read_market(path, columns={"Kurs": "closing"})


@pytest.mark.parametrize("volume", [True, False])
def test_the_fields_of_one_asset_are_not_taken_for_assets(save, volume):
    days = [(10 + i % 2, 11.1, 9.9, 11 - i % 2, 5000 * (1 + i % 3))[: 4 + volume] for i in range(12)]
    header = "Erster,Hoch,Tief,Schluss" + ",Stück" * volume
    path = save(rows(header, *(",".join(map(str, day)) for day in days)))
    with pytest.raises(ValueError, match="layout"):
        read_market(path)
    assert read_market(path, values="prices").returns.shape[1] == 4 + volume


def test_tickers_that_spell_fields_are_assets(save):
    path = save(rows("LOW,RF,DAY,A,B,C", "10,20,30,40,50,60", "11,20,30,40,50,60").replace("date", ""))
    assert list(read_market(path).returns) == ["LOW", "RF", "DAY", "A", "B", "C"]


def test_a_header_longer_than_the_csv_modules_limit_for_a_cell(save):
    names = [f"{i} has a rather long name for an asset." * 40 for i in range(100)]
    path = save(rows(",".join(names), ",".join(["10.0"] * 100), ",".join(["11.0"] * 100)))
    assert_allclose(read_market(path).returns.iloc[1], 0.1)


@pytest.mark.parametrize(
    "cells", [["0.01", "0.02", "0.015"], ["1.01", "0.99", "1.02", "0.98", "1.01", "0.99"]]
)
def test_values_that_may_be_prices_or_returns_need_saying(save, cells):
    path = save(rows("A", *cells))
    with pytest.raises(ValueError, match="values='prices' or values='returns'"):
        read_market(path)
    assert_allclose(read_market(path, values="prices").prices["A"], np.array(cells, float))


def test_returns_in_per_cent_are_refused(save):
    with pytest.raises(ValueError, match="data.csv.*per cent"):
        read_market(save(rows("A,B", "1.2,-2.5", "-0.4,0.3", "0.1,-1.1")))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2024-01-03,NA", "2024-01-03,", "line 4.*names no asset"),
        ("2024-01-03,NA", "2024-01-03,na", "differ only in case"),
        ("2024-01-03,NA", "2024-01-02,NA", "NA on 2024-01-02.*line 2 and .*line 4"),
    ],
)
def test_faulty_rows_are_named(save, old, new, message):
    with pytest.raises(ValueError, match=message):
        read_market(save(LONG.replace(old, new)))


def test_earnings_are_per_share_or_in_total(save):
    for earnings in ("2", "2000"):
        path = save(rows("close,shares,earnings", f"40,1000,{earnings}", f"50,1000,{earnings}"))
        assert_allclose(read_market(path).earnings_yield["data"], [0.05, 0.04])
    with pytest.raises(ValueError, match="'earnings': 'eps'"):
        read_market(save(rows("close,earnings", "40,2000", "50,2000")))


def test_yahoo_takes_returns_from_the_adjusted_close_and_volume_from_the_close(save):
    path = save(
        rows("Open,Close,Adj Close,Volume", "1,100,50,10", "null,null,null,null", "1,101,51,20"), "BRK.B.csv"
    )
    market = read_market(path)
    assert_allclose(market.returns["BRK.B"], [nan, nan, 0.02])
    assert_allclose(market.dollar_volume["BRK.B"], [1000, nan, 2020])


def test_yfinance_in_all_its_shapes(save):
    columns = pd.MultiIndex.from_product(
        [["Close", "High", "Volume"], ["NA", "B"]], names=["Price", "Ticker"]
    )
    cells = [[10, 20, 11, 21, 5, 6], [11, nan, 12, nan, 7, nan], [11, 19, 12, 20, 8, 9]]
    frame = pd.DataFrame(cells, DAYS.rename("Date"), columns)
    swapped = frame.swaplevel(axis=1).sort_index(axis=1)
    joined = [each.set_axis(each.columns.map("_".join), axis=1) for each in (frame, swapped)]
    texts = [each.to_csv() for each in (frame, swapped, frame.rename_axis(None), *joined)]
    texts.append(frame.reset_index().to_csv(index=False))
    for source in [
        frame,
        swapped,
        frame.reset_index(),
        *(save(text, f"{i}.csv") for i, text in enumerate(texts)),
    ]:
        market = read_market(source)
        assert_allclose(market.returns[["NA", "B"]], [[nan, nan], [0.1, nan], [0, -0.05]])
        assert_allclose(market.dollar_volume[["NA", "B"]], [[50, 120], [77, nan], [88, 171]])


def test_yfinance_dividends_and_splits_are_not_applied_twice(save):
    for split in (0, 4):
        path = save(rows("Close,Dividends,Stock Splits", "100,0,0", "101,2,0", f"101,0,{split}"))
        assert_allclose(read_market(path).returns["data"], [nan, 0.01, 0])


@pytest.mark.parametrize("header", ["close,dividend,split", "Close,Dividends,Stock Splits"])
def test_unadjusted_closes_are_adjusted(save, header):
    path = save(rows(header, "100,0,1", "99,2,1", "49.5,,2", ",0.5,", "49,0,0"))
    assert_allclose(read_market(path).returns["data"], [nan, 0.01, 0, nan, 0], atol=1e-12)


def test_a_split_that_the_closes_hold_is_not_applied_again(save):
    market = read_market(save(rows("close,split", "50,1", "51,2", "51,1")))
    assert_allclose(market.returns["data"], [nan, 0.02, 0])
    assert "Splits not applied" in market.summary()


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["100,0,1", "50,0,0.5", "50,0,1"], "new shares per old"),
        (["100,0,2", "100,0,2", "50,0,1"], "cumulative"),
        (["100,2,1", "100,2,1", "99,2,1"], "ex-date"),
    ],
)
def test_actions_in_another_convention_are_refused(save, lines, message):
    with pytest.raises(ValueError, match=message):
        read_market(save(rows("close,dividend,split", *lines)))


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (["100,", "110,", "121,0.1"], [nan, 0.1, 0.1]),
        (["100,0.01", ",", "80,"], [0.01, nan, -0.2]),
        (["100,0.01", "110,", "121,0.21"], [0.01, nan, 0.21]),
        (["100,0.01", ",0.1", "121,"], [0.01, 0.1, nan]),
        (["100,0.01", "90,-0.1", "0,"], [0.01, -0.1, -1]),
    ],
    ids=["blank", "after a halt", "spanned by the next", "previous price unknown", "worthless"],
)
def test_a_missing_return_comes_from_prices_and_no_move_counts_twice(save, lines, expected):
    assert_allclose(read_market(save(rows("close,ret", *lines))).returns["data"], expected)


def test_a_delisting_return_is_added_to_prices(save):
    path = save(rows("close,delisting_return", "100,", "90,", ",-0.4"))
    assert_allclose(read_market(path).returns["data"], [nan, -0.1, -0.4])


def test_a_folder_of_files_that_differ(save, tmp_path):
    save(rows("Close,Adj Close", "20,10", "21,11", "22,11"), "all/A.csv")
    save(rows("Close,Dividends,Stock Splits", "20,0,0", "21,1,0"), "all/B.CSV")
    save(rows("return,sector", "0.01,Oil", "-0.02,Oil"), "all/0005.csv")
    save("not a table", "all/.hidden.csv")
    save("{}", "all/D.json")
    market = read_market(tmp_path / "all")
    assert_allclose(market.returns[["A", "B", "0005"]], [[nan, nan, 0.01], [0.1, 0.05, -0.02], [0, nan, nan]])
    assert "D.json" in market.summary()


def test_returns_span_files_that_follow_each_other(save):
    first, second = "date,A\n2023-12-28,10\n2023-12-29,11\n", "date,A,B\n2023-12-29,,5\n2024-01-02,12.1,6\n"
    market = read_market([save(second, "2024.csv"), save(first, "2023.csv")])
    assert_allclose(market.returns, [[nan, nan], [0.1, nan], [0.1, 0.2]])


def test_a_table_too_large_to_pivot_is_refused(save):
    days = pd.date_range("1900-01-01", periods=20_000)
    sparse = pd.DataFrame({"date": days, "ticker": np.arange(20_000), "ret": 0.01})
    with pytest.raises(ValueError, match="400,000,000 cells.*max_cells=200,000,000"):
        read_market(sparse)
    with pytest.raises(ValueError, match="max_cells=5"):
        read_market(save(LONG), max_cells=5)
    assert read_market(save(LONG), max_cells=6).returns.size == 6


def test_tickers_stay_as_written_when_all_are_digits(save):
    path = save("date,ticker,ret\n2024-01-02,0005,0.01\n2024-01-02,5,-0.02\n2024-01-02,1E3,0\n")
    assert list(read_market(path).returns) == ["0005", "1E3", "5"]


def test_dates_without_a_known_name_may_follow_the_asset(save):
    market = read_market(save("ticker,month,ret\nA,202401,0.01\nA,202402,-0.02\n"))
    assert market.returns["A"].to_dict() == {
        pd.Timestamp("2024-01-31"): 0.01,
        pd.Timestamp("2024-02-29"): -0.02,
    }
