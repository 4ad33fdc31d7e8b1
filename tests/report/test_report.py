import csv
import os
from base64 import b64decode
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

import skbl
from skbl.report._publish import MARK, publish
from tests.support import MeanView

NAMES = ["<b>x</b>", "=1+1", r"_$\bad$ 市"]


@pytest.fixture(scope="module")
def study():
    returns = skbl.datasets.make_market(20, 2, 7, random_state=0).returns.dropna(axis=1)
    returns = returns.rename(columns=dict(zip(returns, [*NAMES, "@a", "-b", "+c"], strict=False)))
    returns.iloc[300:303, 0] = np.nan
    models = [(name, MeanView(window)) for name, window in zip(NAMES, (8, 10, 12), strict=True)]
    strategies = {**{name: name for name in NAMES[:2]}, "CI": skbl.InverseCI()}
    with pytest.warns(UserWarning, match="no dollar_volume"):
        return skbl.run_study(
            skbl.Market(returns), models=models, strategies=strategies, rebalance="MS", warmup=12
        )


@pytest.fixture(scope="module")
def folder(study, tmp_path_factory):
    return study.write_report(tmp_path_factory.mktemp("report") / "new" / "folder").parent


class Parsed(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def contents(folder):
    return {str(path.relative_to(folder)): path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def report(text):
    return {"a.csv": text, "b.csv": text, "report.html": f'{MARK}report.html a.csv b.csv">'.encode() + text}


def axes():
    return Figure().subplots()


def test_the_page_leads_with_the_finding_caveats_and_warnings(study, folder):
    page = Parsed(folder / "report.html")
    lead = page.text.partition("Performance as traded")[0].replace("\n", " ")
    assert all(line in lead for line in [*study.finding.split(". "), *study.caveats, *study.warnings])
    assert "Worth checking:\n- Gaps" in page.text


def test_the_survivorship_warning_is_beside_every_table_and_figure(folder):
    page = Parsed(folder / "report.html")
    assert page.text.count("Survivors only") == 1 + page.tags.count("table") + page.tags.count("img")


def test_the_page_is_self_contained_and_names_stay_text(folder):
    page = Parsed(folder / "report.html")
    assert not {"b", "script", "link"} & set(page.tags)
    assert all(name in page.text for name in NAMES)
    assert all(link.startswith("data:image/svg+xml;base64,") for link in page.links)
    pictures = [ElementTree.fromstring(b64decode(link.partition(",")[2])) for link in page.links]
    drawn = {text.strip() for picture in pictures for text in picture.itertext()}
    assert set(NAMES) <= drawn


def test_no_cell_is_a_formula_and_numbers_survive(study, folder):
    for path in folder.glob("*.csv"):
        with path.open(encoding="utf-8-sig", newline="") as file:
            for cell in (cell for row in csv.reader(file) for cell in row if cell.startswith(tuple("=+-@"))):
                float(cell)
    metrics = pd.read_csv(folder / "metrics.csv", index_col=0)
    assert list(metrics.index) == ["Benchmark", "<b>x</b>", "'=1+1", "CI"]
    np.testing.assert_allclose(metrics["max_drawdown"], study.metrics["max_drawdown"])
    assert {"'=1+1", "'@a", "'-b", "'+c"} <= set(pd.read_csv(folder / "last_weights.csv")["asset"])


def test_a_failure_in_drawing_leaves_the_earlier_report(study, folder, monkeypatch):
    before = contents(folder)
    monkeypatch.setattr(Figure, "savefig", lambda *args, **kwargs: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        study.write_report(folder)
    assert contents(folder) == before


@pytest.mark.parametrize(
    ("owner", "name", "failing"), [*((os, "replace", n) for n in range(6)), (Path, "write_bytes", 1)]
)
def test_a_failure_at_any_step_of_writing_leaves_the_folder_as_it_was(
    tmp_path, monkeypatch, owner, name, failing
):
    publish(tmp_path, report(b"old"))
    before, real, calls = contents(tmp_path), getattr(owner, name), iter(range(99))

    def flaky(*args):
        if next(calls) == failing:
            raise OSError("No space left on device")
        return real(*args)

    monkeypatch.setattr(owner, name, flaky)
    with pytest.raises(OSError, match="No space"):
        publish(tmp_path, report(b"new"))
    assert contents(tmp_path) == before


def test_earlier_reports_and_other_files_are_kept(tmp_path):
    (tmp_path / "mine.csv").write_bytes(b"mine")
    for text in (b"first", b"second", b"third"):
        publish(tmp_path, report(text))
    assert contents(tmp_path / "earlier" / "1") == report(b"first")
    assert contents(tmp_path / "earlier" / "2") == report(b"second")
    assert {**report(b"third"), "mine.csv": b"mine"}.items() <= contents(tmp_path).items()


@pytest.mark.parametrize("name", ["a.csv", "report.html"])
def test_a_users_file_of_the_same_name_is_not_replaced(tmp_path, name):
    (tmp_path / name).write_bytes(b"mine")
    with pytest.raises(FileExistsError, match=name):
        publish(tmp_path, report(b"new"))
    assert contents(tmp_path) == {name: b"mine"}


@pytest.mark.parametrize("name", sorted({*skbl.plots.__all__} - {"exposures", "positions"}))
def test_a_plot_returns_its_axes_labelled(study, name):
    ax = axes()
    assert getattr(skbl.plots, name)(study, *["CI"] * (name == "source_shares"), ax=ax) is ax
    assert ax.get_title("left")
    assert ax.get_ylabel()
    assert ax.get_legend()


def test_a_name_has_one_colour_in_every_plot(study):
    seen = set()
    for name in ("cumulative_return", "drawdown", "calibration", "ellipses"):
        legend = getattr(skbl.plots, name)(study, ax=axes()).get_legend()
        pairs = zip(legend.texts, legend.legend_handles, strict=True)
        seen |= {(text.get_text(), to_hex(line.get_color())) for text, line in pairs}
    assert len(seen) == len(dict(seen)) == len({colour for _, colour in seen}) == 5


def test_an_ellipse_is_the_locus_of_one_standard_deviation():
    means = np.array([[1.0, 2.0], [0.0, 1.0]])
    covariances = np.array([[[4.0, 1.5], [1.5, 1.0]], [[1.0, -0.5], [-0.5, 3.0]]])
    views = skbl.Views(
        ["2020-01-01"], ["p", "q"], ["f", "g"], means[None], np.ones((1, 2, 2)), covariances[None]
    )
    patches = skbl.plots.ellipses(views, ax=axes()).patches
    assert len(patches) == 2 + 4
    circle = np.column_stack([np.cos(np.arange(7)), np.sin(np.arange(7))])
    for patch, mean, covariance in zip(patches, means, covariances, strict=False):
        offsets = patch.get_patch_transform().transform(circle) - mean
        np.testing.assert_allclose(np.sum(offsets @ np.linalg.inv(covariance) * offsets, axis=1), 1)


def test_a_study_of_one_factor_one_source_and_a_few_weeks_still_reports(tmp_path):
    returns = skbl.datasets.make_market(10, 1, 1, random_state=0).returns.dropna(axis=1)
    exposures = pd.DataFrame(
        {"market": 1.0}, pd.MultiIndex.from_product([returns.index[:1], returns.columns])
    )
    exposures = pd.concat({date: exposures.droplevel(0) for date in returns.index[::20]})
    reckless = skbl.BLAPTAllocator(risk_aversion=1e-5, impact=0)
    study = skbl.run_study(
        skbl.Market(returns), models=[("m", MeanView())], allocator=reckless, exposures=exposures, warmup=20
    )
    text = Parsed(study.write_report(tmp_path)).text
    assert "Too few years" in text
    assert "Lost everything" in text
