"""Write a market and every kind of result in the present format: python -m tests.saved.make_results

As for ``make.py``, run it once for each format, under the oldest libraries allowed.
"""

import json
from pathlib import Path

import joblib
import numpy as np

import skbl
from skbl._saving import FORMAT_VERSION
from tests.support import quick_models, rebuilt, strategy

if __name__ == "__main__":
    folder = Path(__file__).with_name(f"format_{FORMAT_VERSION}")
    market = skbl.datasets.make_market(12, 1, 3, random_state=0)
    returns = market.returns.round(4)
    halted = returns.dropna(axis=1).columns[0]
    returns.loc["2002-06-10":"2002-07-10", halted] = np.nan
    market = rebuilt(market, returns=returns, dollar_volume=1e7, market_cap=None, earnings_yield=None)
    X, y = skbl.make_panel(market, warmup=24)
    pipeline = strategy(wealth=1e6).fit(X, y)
    results = {
        "market": market,
        "backtest": skbl.backtest(pipeline, X, y),
        "plan": skbl.plan_trades(pipeline, X, {halted: 0.1}),
        "study": skbl.run_study(market, models=quick_models(), warmup=24),
    }
    expected = {
        "market": market.summary(),
        "summary": results["backtest"].summary().to_dict(),
        "daily_returns": results["backtest"].daily_returns(market).tolist(),
        "target": results["plan"].trades["target"].to_dict(),
        "covariance": results["plan"].covariance().to_numpy().tolist(),
        "study": results["study"].summary(),
    }
    with open(folder / "results.joblib", "xb") as file:
        joblib.dump(results, file, compress=9)
    (folder / "results.json").write_text(json.dumps(expected))
