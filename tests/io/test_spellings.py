"""One table, saved in the ways that people save it."""

import gzip
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skbl.io import read_market

DAYS = pd.to_datetime(["2024-01-11", "2024-01-12", "2024-01-15"])
PRICES = [("1000.0", "20.5"), ("1100.0", "20.5"), ("1045.0", "24.6")]
RETURNS = [[np.nan, np.nan], [0.1, 0.0], [-0.05, 0.2]]


def table(dates=None, prices=PRICES, separator=",", header=("Date", "NA", "0005")):
    dates = DAYS.strftime("%Y-%m-%d") if dates is None else dates
    rows = [header, *((date, *row) for date, row in zip(dates, prices, strict=True))]
    return "".join(separator.join(row) + "\n" for row in rows)


def check(market):
    assert list(market.returns.columns) == ["NA", "0005"]
    assert list(market.returns.index) == list(DAYS)
    assert_allclose(market.returns, RETURNS, atol=1e-12)
    assert_allclose(market.prices.iloc[0], [1000, 20.5])


CLEAN = table()
LINES = CLEAN.splitlines(keepends=True)
SAVED = {
    "clean": CLEAN,
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "tabs": table(separator="\t"),
    "bars": table(separator="|"),
    "spaces": table(separator=", "),
    "titles": "My prices,,\nExported,2024-02-01\n,,\n" + CLEAN,
    "excel hint": "sep=,\n" + CLEAN,
    "blank rows": "\n".join(LINES) + ",,\n  \n",
    "footer": CLEAN + "Total,3145,65.6\nSource: a vendor\n",
    "trailing separator": LINES[0] + "".join(LINES[1:]).replace("\n", ",\n"),
    "newest first": "".join([LINES[0], *LINES[:0:-1]]),
    "unnamed dates": table(header=("", "NA", "0005")),
    "foreign name": "Kurse\n" + table(header=("Datum", "NA", "0005")),
    "row numbers": "," + LINES[0] + "".join(f"{i},{line}" for i, line in enumerate(LINES[1:])),
    "remarks": LINES[0].replace("\n", ",Remark\n") + "".join(LINES[1:]).replace("\n", ",checked\n"),
    "repeated row": CLEAN + LINES[2],
    "decimal commas": table(
        prices=[("1.000,0", "20,5"), ("1.100", "20,5"), ("1.045", "24,6")], separator=";"
    ),
    "quoted commas": table(prices=[("1000", '"20,5"'), ("1100", '"20,5"'), ("1045", '"24,6"')]),
    "spaces in numbers": table(
        prices=[("1\xa0000", "20,5 €"), ("1 100", "20,5"), ("1'045", "24,6")], separator=";"
    ),
    "dollars": table(prices=[('"$1,000.00"', "$20.50"), ('"$1,100"', "$20.50"), ("1.045e3", "$24.60")]),
}


@pytest.mark.parametrize("text", SAVED.values(), ids=SAVED)
def test_every_way_of_saving_gives_the_same_market(save, text):
    check(read_market(save(text)))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(save, encoding):
    check(read_market(save("Cours à la clôture\n" + CLEAN, encoding=encoding)))


def test_names_in_a_code_page_are_not_guessed_in_silence(save):
    path = save(table(header=("Date", "Żywiec", "Łódź")), encoding="cp1250")
    with pytest.warns(UserWarning, match="encoding="):
        read_market(path)
    assert list(read_market(path, encoding="cp1250").returns) == ["Żywiec", "Łódź"]


def test_compressed_files(tmp_path):
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(CLEAN.encode()))
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv", CLEAN)
    check(read_market(tmp_path / "a.csv.gz"))
    check(read_market(tmp_path / "a.zip"))
    (tmp_path / "cut.gz").write_bytes(gzip.compress(CLEAN.encode())[:-12])
    with pytest.raises(ValueError, match="cut short"):
        read_market(tmp_path / "cut.gz")


@pytest.mark.parametrize(
    "spelling",
    [
        *(
            "%Y%m%d",
            "%Y/%m/%d",
            "%d/%m/%Y",
            "%m/%d/%Y",
            "%d.%m.%Y",
            "%m/%d/%y",
            "%d %b %Y",
            "%d-%b-%y",
            "%d%b%Y",
        ),
        *(
            '"%B %d, %Y"',
            "%Y-%m-%d 23:00:00-05:00",
            "%Y-%m-%dT00:00:00+09:00",
            "%m/%d/%Y 4:00 PM",
            "%a %d %b %Y",
        ),
    ],
)
def test_date_spellings(save, spelling):
    check(read_market(save(table(DAYS.strftime(spelling)))))


def test_spreadsheet_serial_dates(save):
    market = read_market(save(table(["45302", "45303", "45306"])))
    check(market)
    assert "serial" in market.summary()


def test_day_and_month_are_never_guessed(save):
    path = save(table(["01/02/2024", "01/03/2024", "01/04/2024"]))
    with pytest.raises(ValueError, match="line 2.*01/02/2024.*dayfirst=True"):
        read_market(path)
    assert read_market(path, dayfirst=True).returns.index[-1] == pd.Timestamp("2024-04-01")
    assert read_market(path, dayfirst=False).returns.index[-1] == pd.Timestamp("2024-01-04")


@pytest.mark.parametrize(
    ("dates", "message"),
    [
        (["13/01/2024", "01/14/2024", "15/01/2024"], "line 3.*contradicts"),
        (["2024-11-01", "2024-12-01", "15/01/2024"], "line 4.*one way"),
        (["24/01/11", "24/01/12", "24/01/15"], "four digits"),
        (["2024-01-11", "2024-02-30", "2024-03-01"], "line 3.*not a date"),
        (["2024-01-11", "", "2024-03-01"], "line 3.*not a date"),
        (["2024-01-11", "2024-01-12", "2024-01-1x"], "line 4.*not a date"),
    ],
)
def test_doubtful_dates_are_refused(save, dates, message):
    with pytest.raises(ValueError, match=message):
        read_market(save(table(dates)))


def test_tokyo_midnights_in_utc_are_refused(save):
    days = pd.bdate_range("2024-01-08", periods=10, tz="Asia/Tokyo").tz_convert("UTC")
    with pytest.raises(ValueError, match="time zone"):
        read_market(save(table(days.astype(str), [PRICES[0]] * 10)))


def test_months_are_dated_at_their_end(save):
    market = read_market(save(table(["2024-01", "2024-02", "2024-03"])))
    assert list(market.returns.index.day) == [31, 29, 31]


def test_the_decimal_mark_is_never_guessed(save):
    path = save(table(prices=[("1.000", "2.050"), ("1.100", "2.050"), ("1.045", "2.460")], separator=";"))
    with pytest.raises(ValueError, match="line 2.*'1.000'.*decimal="):
        read_market(path)
    assert_allclose(read_market(path, decimal=",").prices.iloc[0], [1000, 2050])
    assert_allclose(read_market(path, decimal=".").prices.iloc[0], [1, 2.05])


def test_a_decimal_mark_far_down_the_file_counts(save):
    days = pd.bdate_range("2020-01-01", periods=300).strftime("%Y-%m-%d")
    path = save(table(days, [("1.000", "20")] * 299 + [("1.000", "20,5")], separator=";"))
    assert_allclose(read_market(path).prices.iloc[-1], [1000, 20.5])


def test_per_cent_signs_and_ways_to_write_a_loss(save):
    path = save(table(prices=[("1.5%", "(2.0%)"), ("−0.5 %", "0"), ("#N/A", "1%")]))
    assert_allclose(read_market(path).returns, [[0.015, -0.02], [-0.005, 0], [np.nan, 0.01]])


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("about 5", "line 3, column 'NA': 'about 5' is not a number"),
        ("#DIV/0!", "line 3, column 'NA'"),
        ("inf", "line 3, column 'NA'"),
        ('"11,00"', "line 3, column 'NA'"),
        ("5%", "lacks the % sign"),
        ("1,100.0", "line 3 has 4 cells"),
        ('"1100', "line 3 opens a quote"),
    ],
)
def test_bad_cells_are_named(save, cell, message):
    with pytest.raises(ValueError, match=message):
        read_market(save(CLEAN.replace("1100.0", cell)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        (CLEAN + "Jan 16 2O24,1,2\n", "line 5.*not a date"),
        ("date,Return (%)\n2024-01-11,0.5\n2024-01-12,-0.3\n", "per cent or decimals"),
        ('date,close,name\n2024-01-11,1,"x\n2024-01-12,2,y"\n2024-01-15,3,z\n', "line 2 opens a quote"),
        (LINES[0], "no rows"),
        ("".join(LINES[1:]), "no header"),
        (CLEAN[:-9], "line 4 has 2 cells"),
        (CLEAN.replace("0005", "NA"), "several columns named 'NA'"),
        (CLEAN.replace("0005", ""), "without a name"),
        (CLEAN + "2024-01-15,1,2\n", "line 4 and .*line 5"),
        ("".join([LINES[0], "date,USD,EUR\n", *LINES[1:]]), "line 2"),
        ("Ticker,2024-01-11,2024-01-12\nA,1,2\nB,3,4\n", "dates='across'"),
        ("<html>\n<body>Not found</body>\n</html>\n", "layout"),
        ("\x00\x01\x00\x00\x02\x03", "not text"),
    ],
)
def test_broken_files_are_refused(save, text, message):
    with pytest.raises(ValueError, match=message):
        read_market(save(text))


def frame():
    return pd.DataFrame(np.array(PRICES, float), DAYS, ["NA", "0005"])


def test_parquet(tmp_path):
    pytest.importorskip("pyarrow")
    frame().to_parquet(tmp_path / "a.parquet")
    check(read_market(tmp_path / "a.parquet"))


def test_workbooks(tmp_path):
    pytest.importorskip("openpyxl")
    path = tmp_path / "a.xlsx"
    frame().to_excel(path, startrow=2, startcol=1, index_label="Date")
    check(read_market(path))
    with pd.ExcelWriter(path) as book:
        (2 * frame()).to_excel(book, sheet_name="Doubled")
        frame().to_excel(book, sheet_name="Prices")
    with pytest.raises(ValueError, match="sheets 'Doubled', 'Prices'"):
        read_market(path)
    check(read_market(f"{path}:Prices"))


def test_parquet_names_its_extra(save, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(ImportError, match="'parquet' extra"):
        read_market(save("PAR1"))


def test_arguments_are_checked(save, tmp_path):
    with pytest.raises(FileNotFoundError, match="absent.csv"):
        read_market(tmp_path / "absent.csv")
    with pytest.raises(ValueError, match="local file"):
        read_market((tmp_path / "data.csv").as_uri())
    with pytest.raises(TypeError, match="source must be"):
        read_market(3)
    for name, value in {"values": "levels", "decimal": ";", "encoding": "klingon", "max_cells": 0}.items():
        with pytest.raises(ValueError, match=name):
            read_market(save(CLEAN), **{name: value})
