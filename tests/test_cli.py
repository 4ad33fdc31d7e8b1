import runpy
import sys

import pandas as pd
import pytest

import skbl
from skbl import _cli, _cli_reading

QUICK = ["--rebalance", "2MS", "--warmup", "14"]


@pytest.fixture(scope="module")
def prices():
    returns = skbl.datasets.make_market(12, 1, 4, random_state=0).returns.dropna(axis=1)
    return 100 * (1 + returns).cumprod()


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.filterwarnings("default::UserWarning")
def test_a_csv_of_prices_gives_the_librarys_results_and_a_report(prices, capsys):
    prices.to_csv("prices.csv")
    assert _cli.main(["study", "prices.csv", "--out", "out", "--cache", "cache", "--top", "50", *QUICK]) == 0
    out, err = capsys.readouterr()
    with pytest.warns(UserWarning, match="no dollar_volume"):
        study = skbl.run_study(skbl.read_market("prices.csv"), rebalance="2MS", warmup=14, memory="cache")
    assert study.summary() in out
    assert "report.html" in out
    assert "strategy 7 of 7" in err
    assert "skbl: warning: The market has no dollar_volume" in err
    assert pd.read_csv("out/metrics.csv")["sharpe"].tolist() == pytest.approx(
        study.metrics["sharpe"].tolist()
    )


def test_reading_options_go_to_read_market(monkeypatch):
    calls = []

    def reader(source, **options):
        calls.append((source, options))
        raise KeyboardInterrupt

    monkeypatch.setattr(_cli_reading, "read_market", reader)
    options = "--columns Kurs=adj_close --columns a=b= --no-dayfirst --decimal , --risk-free m.csv:rf"
    assert _cli.main(["study", "a.csv", "b.csv", *options.split(), "--dollar-volume", "1e6"]) == 130
    columns = {"Kurs": "adj_close", "a=b": None}
    expected = {
        "columns": columns,
        "dayfirst": False,
        "decimal": ",",
        "risk_free": "m.csv:rf",
        "dollar_volume": 1e6,
    }
    assert calls == [(["a.csv", "b.csv"], expected)]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("absent.csv", "absent.csv"),
        ("prices.csv --rebalance often", "not a pandas frequency"),
        ("prices.csv --top 0", "top must be"),
        ("prices.csv --warmup 500", "Too little history"),
        ("prices.csv --columns Kurs", "NAME=ROLE"),
        ("prices.csv --out prices.csv/out", "not a folder"),
        ("ambiguous.csv", "--dayfirst or --no-dayfirst"),
        ("--benchmark prices.csv", "--benchmark needs DATA"),
    ],
)
def test_a_users_error_is_one_line_and_writes_nothing(prices, tmp_path, capsys, arguments, words):
    prices.to_csv("prices.csv")
    (tmp_path / "ambiguous.csv").write_text(
        "date,A,B\n01/02/2020,10,20\n02/03/2020,11,21\n03/04/2020,12,22\n"
    )
    assert _cli.main(["study", "--quiet", *arguments.split()]) == 1
    (line,) = [x for x in capsys.readouterr().err.splitlines() if not x.startswith("skbl: warning: ")]
    assert line.startswith("skbl: error: ")
    assert words in line
    assert len(list(tmp_path.iterdir())) == 2


def test_the_package_runs_as_a_module_and_passes_on_its_status(monkeypatch):
    monkeypatch.setattr(sys, "argv", ["skbl", "study", "absent.csv"])
    with pytest.raises(SystemExit, match="1"):
        runpy.run_module("skbl", run_name="__main__")
