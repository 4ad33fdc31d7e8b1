"""From the files that users have to a ``Market``."""

from skbl.data.readers._french import read_french
from skbl.data.readers._read_market import read_market

__all__ = ["read_french", "read_market"]
