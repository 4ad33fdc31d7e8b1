"""Tasks shared among joblib's workers, or among threads."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from itertools import chain, islice
from typing import Any, TypeVar

from joblib import Parallel, cpu_count, delayed
from sklearn import config_context, get_config

Result = TypeVar("Result")


def run_tasks(
    function: Callable[..., Result],
    tasks: Iterable[tuple[Any, ...]],
    n_jobs: int | None,
    *,
    stream: bool = False,
) -> Iterator[Result]:
    """``function(*task)`` for each task in order, under the caller's scikit-learn configuration.

    With ``stream``, results come as they are ready if the backend can do that, and otherwise at the end.
    """
    # scikit-learn's own Parallel also swaps the warning filters around each task. Among threads, that
    # would undo the filters under which another task is recording the warnings of a fit.
    config = get_config()
    yield from _pool(n_jobs, stream)(delayed(_configured)(config, function, *task) for task in tasks)


def _pool(n_jobs: int | None, stream: bool) -> Parallel:
    if stream:
        # joblib has no public way to ask a backend, and refuses here if it cannot stream.
        with suppress(ValueError):
            return Parallel(n_jobs, return_as="generator")
    return Parallel(n_jobs)


def _configured(config: dict[str, Any], function: Callable[..., Result], *task: Any) -> Result:
    with config_context(**config):
        return function(*task)


def in_threads(function: Callable[[Any], Result], items: Iterable[Any]) -> list[Result]:
    """For work that frees the interpreter's lock, on up to four cores. Items are drawn only as needed."""
    rest = iter(items)
    if len(first := list(islice(rest, 2))) < 2:
        return list(map(function, first))
    workers = min(cpu_count(), 4)
    with ThreadPoolExecutor(workers) as pool:
        futures: list[Future[Result]] = []
        for item in chain(first, rest):
            if len(futures) > workers:
                futures[-workers - 1].result()
            futures.append(pool.submit(function, item))
        return [future.result() for future in futures]
