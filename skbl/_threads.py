"""One BLAS thread for loops over small matrices."""

from contextlib import AbstractContextManager
from functools import cache

from threadpoolctl import ThreadpoolController

_controller = cache(ThreadpoolController)


def single_thread() -> AbstractContextManager[object]:
    """Limit BLAS to one thread.

    At these sizes more threads are slower, oversubscribe joblib's workers, and make the last bits
    of a result depend on where it ran.
    """
    return _controller().limit(limits=1, user_api="blas")
