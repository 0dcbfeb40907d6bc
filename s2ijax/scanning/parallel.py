"""Working on several stretches of a recording at once, in bounded memory."""

import collections
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from threadpoolctl import threadpool_limits

_WORKERS = min(os.cpu_count() or 1, 4)

Stretch = TypeVar("Stretch")
Result = TypeVar("Result")


def in_order(
    function: Callable[[Stretch], Result], stretches: Iterable[Stretch]
) -> Iterator[Result]:
    """Like `ThreadPoolExecutor.map`, which would first read every stretch into memory."""
    pending: collections.deque[Future[Result]] = collections.deque()
    # Stretches side by side use the cores far better than each small product split over them.
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(_WORKERS) as pool:
        for stretch in stretches:
            pending.append(pool.submit(function, stretch))
            if len(pending) > _WORKERS:
                yield pending.popleft().result()
        yield from (future.result() for future in pending)
