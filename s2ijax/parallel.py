"""NumPy work on several cores at once, in bounded memory."""

import collections
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from threadpoolctl import threadpool_limits

_MOST_WORKERS = 4
_thread = threading.local()

Piece = TypeVar("Piece")
Result = TypeVar("Result")


def cores() -> int:
    """How many this process may use, which on a cluster is fewer than the node has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_order(function: Callable[[Piece], Result], pieces: Iterable[Piece]) -> Iterator[Result]:
    """Like `ThreadPoolExecutor.map`, which would first read every piece into memory.

    `pieces` is read in the caller's thread. Called from one of its own workers, it starts no more.
    """
    if getattr(_thread, "is_worker", False):
        yield from map(function, pieces)
        return
    workers = min(cores(), _MOST_WORKERS)
    pending: collections.deque[Future[Result]] = collections.deque()
    # Pieces side by side use the cores far better than each small product split over them.
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(workers, initializer=_enlist) as pool:
        for piece in pieces:
            pending.append(pool.submit(function, piece))
            if len(pending) > workers:
                yield pending.popleft().result()
        yield from (future.result() for future in pending)


def _enlist() -> None:
    _thread.is_worker = True
