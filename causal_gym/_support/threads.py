"""Long work on the other cores, with results that do not depend on how many there are."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import numba

from causal_gym._support import workers

_Result = TypeVar("_Result")
_MOST_THREADS = 8  # Each holds a result in memory.


def made_ahead(works: Iterable[Callable[[], _Result]]) -> Iterator[_Result]:
    """The works' results in order, while threads make the next few. The works must share no generator.

    `NUMBA_NUM_THREADS` limits the threads. A worker process uses none, since others have the other cores.
    """
    n_threads = min(numba.config.NUMBA_NUM_THREADS, _MOST_THREADS)
    if n_threads == 1 or workers.is_one():
        yield from (work() for work in works)
        return
    with ThreadPoolExecutor(n_threads) as pool:
        started: deque[Future[_Result]] = deque()
        for work in works:
            started.append(pool.submit(work))
            if len(started) > n_threads:
                yield started.popleft().result()
        while started:
            yield started.popleft().result()
