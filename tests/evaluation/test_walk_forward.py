import pytest

import skbl


@pytest.mark.parametrize(
    ("cv", "expected"),
    [
        (skbl.WalkForward(3), [(0, 2, 3, 5), (0, 5, 6, 8)]),
        (skbl.WalkForward(4, partial=True), [(0, 3, 4, 7), (0, 7, 8, 10)]),
        (skbl.WalkForward(5, 4, partial=True), [(0, 3, 4, 8)]),
        (skbl.WalkForward(3, train_size=4, gap=1), [(0, 3, 5, 7), (3, 6, 8, 10)]),
    ],
)
def test_folds_are_as_described(cv, expected):
    folds = [(list(train), list(test)) for train, test in cv.split(range(11))]
    assert folds == [(list(range(a, b + 1)), list(range(c, d + 1))) for a, b, c, d in expected]
    assert cv.get_n_splits(range(11)) == len(expected)


def test_too_little_history_is_named():
    with pytest.raises(ValueError, match="Too little history.*needs 48 rows, and X has 30"):
        skbl.WalkForward().get_n_splits(range(30))
