"""A long file is cut into pieces for several threads, and no cut may change what is read."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skbl.io import _labels, _text, read_market
from tests.io.support import read_quietly
from tests.support import noise

RETURNS = noise().iloc[:12, :3].round(5).set_axis(["7", "123456789", "A long name, Inc"], axis=1)
LINES = [f'{day:%Y-%m-%d},"{name}",{RETURNS.at[day, name]},a' for name in RETURNS for day in RETURNS.index]


@pytest.fixture(params=[1, 40, 300])
def _cut_up(request, monkeypatch):
    """Into single lines, pairs of them, and dozens."""
    monkeypatch.setattr(_text, "_LARGE_FILE", 0)
    monkeypatch.setattr(_text, "_BLOCK", request.param)
    monkeypatch.setattr(_text, "_PIECE", 1)


def text(lines, end="\n"):
    return end.join(["date,ticker,ret,remark", *lines])


SPELLINGS = {
    "no last line end": text(LINES),
    "windows": text([*LINES, ""], "\r\n"),
    "blank lines": text([*LINES[:20], "", "", *LINES[20:], "", "", "", ""]),
    "a footer": text([*LINES, "", "Source: a vendor"]),
    "a cell of two lines": text([line[:-1] + '"one\ntwo"' for line in LINES]),
}


@pytest.mark.usefixtures("_cut_up")
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_the_values_are_those_written(save, spelling):
    assert_allclose(read_quietly(save(SPELLINGS[spelling])).returns[RETURNS.columns], RETURNS)


@pytest.mark.usefixtures("_cut_up")
@pytest.mark.parametrize(
    ("line", "words"),
    [
        (LINES[30] + ",1", "line 32 has 5 cells"),
        (LINES[30][:-2], "line 32 has 3 cells"),
        (LINES[30][:-2] + "x,a", "line 32, column 'ret'"),
    ],
)
def test_a_fault_is_refused_by_its_line(save, line, words):
    with pytest.raises(ValueError, match=words):
        read_market(save(text([*LINES[:30], line, *LINES[31:]])))


def test_labels_that_mix_to_one_number_stay_apart(monkeypatch):
    monkeypatch.setattr(_labels, "_MIXER", np.uint64(0))
    names = ["2024-01-05", "2024-02-05", "2024-02-05", "2024-01-06", "2024-01-05"]
    assert _labels.as_codes(np.array(names, "S16")).tolist() == names


@pytest.mark.parametrize(
    "codes", [[0, 1, 1, 2, 0], [0, 2, 1, 2], [1, 0, 2], [0, 1, 0], [0, -1, 1, 2], [-1, 0, 1, 2]]
)
def test_codes_are_reused_only_if_they_are_in_order_of_appearance(codes):
    column = pd.Series(pd.Categorical.from_codes(codes, ["a", "b", "c"]))
    found, expected = _labels.factorize(column), pd.factorize(column.astype(object))
    assert (found[0].tolist(), found[1].tolist()) == (expected[0].tolist(), expected[1].tolist())


def test_a_market_from_a_file_can_be_edited_and_one_from_a_frame_shares_nothing(save):
    market = read_quietly(save(text(LINES)))
    market.returns.iloc[0, 0] = 0.5
    assert market.returns.iat[0, 0] == 0.5
    assert not np.shares_memory(read_quietly(RETURNS).returns.to_numpy(), RETURNS.to_numpy())
