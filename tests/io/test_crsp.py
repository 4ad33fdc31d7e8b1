"""Invented rows in CRSP's two layouts."""

import pytest
from numpy import nan
from numpy.testing import assert_allclose

from skbl.io import read_market

HEADER = "PERMNO,date,SHRCD,SICCD,PRC,VOL,RET,SHROUT,DLRET\n"
LEGACY = HEADER + (
    "10001,20210301,10,0100,20,300,C,50,\n"
    "10001,20210302,10,0100,-21,-99,0.05,50,\n"
    "10001,20210303,10,0100,0,0,-99,50,\n"
    "10001,20210304,10,0100,18.9,100,-0.1,50,\n"
    "45002,20210301,11,7372,8,10,-0.02,70,\n"
    "45002,20210302,11,7372,6,10,-0.25,70,-0.2\n"
    "10003,20210301,73,6726,90,10,0.01,10,\n"
)


def test_legacy_conventions(save):
    market = read_market(save(LEGACY))
    assert list(market.returns) == [10001, 45002]
    assert_allclose(market.returns, [[nan, -0.02], [0.05, -0.4], [nan, nan], [-0.1, nan]])
    assert_allclose(market.market_cap[10001], [1_000_000, 1_050_000, nan, 945_000])
    assert_allclose(market.dollar_volume[10001], [6000, nan, nan, 1890])
    assert market.industry.to_dict() == {10001: "01", 45002: "73"}
    assert "10003" in market.summary()


def test_other_securities_can_be_kept(save):
    assert 10003 in read_market(save(LEGACY), columns={"SHRCD": None}).returns


def stock(save, *lines):
    rows = "".join(f"10001,2021030{day},{line}\n" for day, line in enumerate(lines, 1))
    return read_market(save(HEADER + rows))


@pytest.mark.parametrize("code", ["11", "", "31"])
def test_a_delisting_row_keeps_its_loss_without_a_return_or_a_common_share_code(save, code):
    market = stock(save, "11,2000,10,1,0.01,5,", "11,2000,9,1,-0.1,5,", f"{code},,,,B,,-0.3")
    assert_allclose(market.returns[10001], [0.01, -0.1, -0.3])


def test_a_stock_enters_when_it_becomes_common_and_is_followed_to_its_end(save):
    market = stock(save, "31,2000,10,1,0.01,5,", "11,2000,9,1,-0.1,5,", "12,2000,7.2,1,-0.2,5,")
    assert_allclose(market.returns[10001], [-0.1, -0.2])
    assert "No longer coded as common" in market.summary()


@pytest.mark.parametrize("code", ["S", "-55"])
def test_an_unknown_delisting_return_is_reported(save, code):
    market = stock(save, "11,2000,10,1,0.01,5,", f"11,2000,9,1,-0.1,5,{code}")
    assert_allclose(market.returns[10001], [0.01, -0.1])
    assert "does not know the delisting return of 10001" in market.summary()


def test_a_delisting_return_on_every_row_is_refused(save):
    with pytest.raises(ValueError, match="delists once"):
        stock(save, "11,2000,10,1,0.01,5,-0.3", "11,2000,9,1,-0.1,5,-0.3")


@pytest.mark.parametrize(("last", "expected"), [("8,1,C,500,", -0.2), ("80,1,C,50,", nan)])
def test_the_move_across_a_long_halt_is_kept_unless_a_split_may_hide_in_it(save, last, expected):
    market = stock(save, "11,2000,10,1,-0.01,500,", "11,2000,,,B,500,", f"11,2000,{last}")
    assert_allclose(market.returns[10001], [-0.01, nan, expected])


def test_monthly_volume_is_in_hundreds(save):
    path = save(HEADER + "10001,20210129,11,2000,10,3,0.01,5,\n10001,20210226,11,2000,9,4,-0.1,5,\n")
    assert_allclose(read_market(path).dollar_volume[10001], [3000, 3600])


def test_prices_need_their_factor(save):
    with pytest.raises(ValueError, match="Add RET"):
        read_market(save("PERMNO,date,PRC\n1,20210301,40\n1,20210302,21\n"))
    market = read_market(save("PERMNO,date,PRC,CFACPR\n1,20210301,40,2\n1,20210302,-21,1\n"))
    assert_allclose(market.returns[1], [nan, 0.05])


def test_ciz(save):
    path = save(
        "permno,Ticker,ShareType,SecurityType,SecuritySubType,USIncFlg,IssuerType,SICCD,"
        "DlyCalDt,DlyRet,DlyPrc,DlyCap,DlyVol,DlyPrcVol,DelRet\n"
        "1,A,NS,EQTY,COM,Y,CORP,3571,2021-03-01,0.01,10,500,7,70.5,\n"
        "1,B,NS,EQTY,COM,Y,CORP,3571,2021-03-02,-0.1,9,450,8,72.5,\n"
        "1,,N/A,N/A,UNK,N,CORP,0,2021-03-03,-0.3,0,,,,-0.3\n"
        "2,C,NS,FUND,ETF,Y,ACOR,6726,2021-03-01,0.01,10,500,7,70,\n"
        "3,D,AD,EQTY,COM,N,CORP,2834,2021-03-01,0.01,10,500,7,70,\n"
    )
    market = read_market(path)
    assert list(market.returns) == [1]
    assert_allclose(market.returns[1], [0.01, -0.1, -0.3])
    assert_allclose(market.market_cap[1], [500_000, 450_000, nan])
    assert_allclose(market.dollar_volume[1], [70.5, 72.5, nan])
