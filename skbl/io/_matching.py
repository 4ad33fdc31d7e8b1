"""Matching the assets of another file to those of the source."""

import re
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import pandas as pd

from skbl._checks import some

# ALD.NS, ALD:IN, ALD IN Equity and NSE:ALD. A, B and C after a point are classes of shares.
_EXCHANGE = re.compile(
    r"\.(?![abc]$)[a-z]{1,4}$|:[a-z]{2}$|(?: [a-z]{2})? equity$| [a-z]{2}$|^[a-z]{3,8}:(?![a-z]{2}$)"
)


def spelled_as(table: Any, assets: pd.Index, aliases: dict[Any, Any], name: str, notes: list[str]) -> Any:
    """The table with its assets spelled as in the source, as two files seldom agree on that.

    "10107" matches 10107, and "aapl" matches "AAPL". "ALD" matches "ALD.NS" if nothing else could.
    """
    known = aliases | {asset: asset for asset in assets}
    spellings = {spell(str(label)): asset for spell in (str.casefold, str) for label, asset in known.items()}
    labels = [
        spellings.get(str(label), spellings.get(str(label).casefold(), label)) for label in table.axes[-1]
    ]
    ours, theirs, matches = _by_ticker(assets), _by_ticker(labels), {}
    for ticker in (ticker for ticker in theirs if ticker in ours):
        both = [*theirs[ticker], *ours[ticker]]
        # ALD.NS and ALD.L may be two companies.
        if len(both) == 2 and both[0] != both[1] and ticker in (str(each).casefold() for each in both):
            matches[both[0]] = both[1]
    if matches:
        shown = some([f"{label} to {asset}" for label, asset in matches.items()], 3)
        notes.append(f"The assets of {name} were matched across an exchange suffix: {shown}.")
    return table.set_axis(pd.Index([matches.get(label, label) for label in labels]), axis=table.ndim - 1)


def _by_ticker(names: Iterable[Any]) -> dict[str, list[Any]]:
    found = defaultdict(list)
    for name in names:
        found[_EXCHANGE.sub("", str(name).casefold())].append(name)
    return found
