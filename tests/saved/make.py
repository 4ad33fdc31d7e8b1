"""Write the files of the present format: python -m tests.saved.make

Run it once for each new format, under the oldest libraries that pyproject.toml allows, since newer
libraries open older files and not the reverse. The files of a released format are never rewritten.
"""

import json
from pathlib import Path

import joblib
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV

import skbl
from skbl._saving import FORMAT_VERSION
from tests.support import quick_models, strategy

if __name__ == "__main__":
    folder = Path(__file__).with_name(f"format_{FORMAT_VERSION}")
    folder.mkdir()
    X, y = skbl.make_panel(skbl.datasets.make_market(14, 2, 3, random_state=0), warmup=24)
    fusers = [
        skbl.PrecisionWeighted(),
        skbl.CovarianceIntersection(),
        skbl.CovarianceUnion(),
        skbl.GatedUnion(),
    ]
    search = GridSearchCV(strategy(), {"fuse": fusers}, cv=skbl.WalkForward(8)).fit(X[:-4], y[:-4])
    pipeline = strategy(
        [*quick_models(), ("boost", skbl.BoostView()), ("ridge", skbl.RegressorView(Ridge()))],
        prior="state-space",
        wealth=1e7,
        spread=1e-4,
        max_drawdown=0.3,
        constraints=skbl.Constraints(max_leverage=1, factor_bounds={"beta": (-0.1, 0.1)}),
    ).fit(X[:-4], y[:-4])
    sources = pipeline[0].transform(X[-4:])
    views = skbl.CovarianceUnion().transform(sources.views)
    objects = {"panel": X.with_views(sources.views), "views": views, "pipeline": pipeline, "search": search}
    for name, value in objects.items():
        joblib.dump(value, folder / f"{name}.joblib", compress=9)
    expected = {
        "factor_returns": X.factor_returns,
        "exposures": X.exposures(X.dates[-1]),
        "shares": views.shares,
        "holdings": pipeline[-1].holdings_,
        "pipeline": pipeline.predict(X[-4:]),
        "allocator": pipeline[1:].predict(sources),
        "search": search.predict(X[-4:]),
    }
    figures = {name: table.to_numpy().tolist() for name, table in expected.items()}
    (folder / "expected.json").write_text(
        json.dumps({**figures, "covariance": views.epistemic[-1, 0].tolist()})
    )
