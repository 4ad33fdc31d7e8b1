"""Which assets are known to have delisted, and when."""

import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_allclose

from skbl.io import read_market
from tests.io.support import read_quietly

DAYS = ["2021-01-29", "2021-02-26", "2021-03-31", "2021-04-30"]


def table(column, cells, asset="ticker", returns="ret"):
    """Asset 1 has three rows and these cells, and asset 2 lives on."""
    lines = [f"1,{day},-0.1,{cell}" for day, cell in zip(DAYS[:3], cells, strict=True)]
    lines += [f"2,{day},0.0{i},{',' * column.count(',')}" for i, day in enumerate(DAYS)]
    return f"{asset},date,{returns},{column}\n" + "\n".join(lines)


def delisted(market):
    return {} if market.delisted is None else {str(k): f"{v:%Y-%m-%d}" for k, v in market.delisted.items()}


@pytest.mark.parametrize(
    ("column", "cells", "gone", "last"),
    [
        ("DLRET", ["", "", "-0.5"], True, -0.55),
        ("DLRET", ["", "", "0"], True, -0.1),
        ("DLRET", ["", "", "S"], True, -0.1),
        ("DLRET", ["", "", "-66"], True, -0.1),
        ("DLRET", ["", "", "A"], False, -0.1),
        ("DLRET", ["", "", "-88"], False, -0.1),
        ("DLRET", ["0", "0", "0"], False, -0.1),
        ("DLSTCD", ["", "", "552"], True, -0.1),
        ("DLSTCD", ["", "", "100"], False, -0.1),
        ("DLSTCD", ["231"] * 3, True, -0.1),
    ],
)
def test_legacy_crsp(save, column, cells, gone, last):
    market = read_quietly(save(table(column, cells, "permno")))
    assert delisted(market) == ({"1": DAYS[2]} if gone else {})
    assert_allclose(market.returns[1], [-0.1, -0.1, last, nan])


@pytest.mark.parametrize(("flag", "last"), [("A", -0.1), ("P", -0.1), ("G", -0.55), ("M", -0.55)])
def test_ciz_adds_only_the_delisting_returns_that_it_leaves_out(save, flag, last):
    market = read_quietly(
        save(table("MthDelFlg,DelRet", ["N,-0.5", "N,-0.5", f"{flag},-0.5"], "permno", "MthRet"))
    )
    assert delisted(market) == {"1": DAYS[2]}
    assert_allclose(market.returns[1], [-0.1, -0.1, last, nan])


def test_ciz_without_the_delisting_return_that_it_needs(save):
    with pytest.warns(UserWarning, match="lacks the delisting return of 1. Add DelRet"):
        read_market(save(table("MthDelFlg", ["N", "N", "G"], "permno", "MthRet")))


@pytest.mark.parametrize(
    ("cells", "day"),
    [
        (["0", "0", "1"], DAYS[2]),
        (["False", "False", "True"], DAYS[2]),
        (["2021-03-15"] * 3, DAYS[2]),
        (["2021-04-06"] * 3, "2021-04-06"),
        (["2022-01-03"] * 3, None),
    ],
)
def test_a_stated_column_of_flags_or_dates(save, cells, day):
    market = read_quietly(save(table("gone", cells)), columns={"gone": "delisted"})
    assert delisted(market) == ({"1": day} if day else {})


def test_marks_that_cannot_be_right(save):
    with pytest.raises(ValueError, match="line 4.*'soon' is no delisting flag"):
        read_market(save(table("gone", ["", "", "soon"])), columns={"gone": "delisted"})
    with pytest.warns(UserWarning, match="priced later.*'1'"):
        assert read_market(save(table("gone", ["Y", "", ""])), columns={"gone": "delisted"}).delisted is None


@pytest.mark.parametrize("cells", [["", "", "552"], ["552"] * 3])
def test_a_delisting_counts_only_between_start_and_end(save, cells):
    path = save(table("DLSTCD", cells, "permno"))
    assert delisted(read_quietly(path, end="2021-02")) == {}
    assert delisted(read_quietly(path, start="2021-02", end="2021-03")) == {"1": DAYS[2]}
    market = read_quietly(path, start="2021-04")
    assert (list(market.returns), delisted(market)) == ([2], {})


def test_a_flag_on_every_row_up_to_the_last_date_dates_nothing():
    frame = pd.DataFrame({"date": DAYS, "permno": 1, "ret": -0.1, "dlstcd": 552})
    assert read_quietly(frame).delisted is None
