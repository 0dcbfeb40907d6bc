"""One pass over the stored samples, to find where they are not a signal at all."""

from collections.abc import Iterable, Sequence

import numpy as np
from jaxtyping import Bool

from s2ijax.io.raw_source import Fetch, Piece, Source, stored_range

Found = list[tuple[float, float]]
"""One channel's starts and stops, in seconds."""

SHORTEST = 0.2
"""A channel is dead if it stays still for this many seconds."""
_CELL_SECONDS = 0.05
_LEAST_CELL = 8
_FEW_STEPS = 10
_VALUES_AT_ONCE = 2**21
LARGEST = 1e20
"""A larger number counts as infinite, which it would become in the float32 filters."""


def survey(
    source: Source, picks: Sequence[int], probes: Sequence[Piece]
) -> tuple[list[Found], list[Found]]:
    """Find each channel's stretches of NaN, and those in which it is still.

    A channel is still while it takes at most two values. That covers zeros, any constant, a flicker
    of the last bit, and an amplifier at either rail. Where a channel is stored in such coarse steps
    that its EEG flickers too, two neighbouring values are not enough.

    Args:
        source: The recording.
        picks: Its channels to look at.
        probes: Short stretches that show how coarse their steps are.

    Returns:
        For each pick, the stretches that hold NaN or infinity. Then the still ones, likewise.
    """
    holes: list[Found] = [[] for _ in picks]
    still: list[Found] = [[] for _ in picks]
    fetch = source.digital or source.fetch
    for rate, rows in source.rows_by_rate(picks).items():
        cell = max(_LEAST_CELL, round(_CELL_SECONDS * rate))
        step = cell * max(1, _VALUES_AT_ONCE // len(rows) // cell)
        chosen = [picks[row] for row in rows]
        ranges = (stored_range(probe, rate) for probe in probes)
        probed = [fetch(chosen, start, stop) for start, stop in ranges if stop - start >= cell]
        coarse = _coarse_steps(probed, len(rows), cell)
        for piece in source.pieces:
            first, last = stored_range(piece, rate)
            runs: dict[int, list[list[int]]] = {}
            for start in range(first, last, step):
                values = fetch(chosen, start, min(last, start + step))
                if not source.finite:
                    for place, low, high in _runs(~(np.abs(values) < LARGEST)):
                        times = (piece.skipped + (start + edge) / rate for edge in (low, high))
                        holes[rows[place]].append((next(times), next(times)))
                for place, low, high in _runs(_still_cells(values, cell, coarse)):
                    found = runs.setdefault(rows[place], [])
                    # The swing from one rail to the other may take a cell. So may a coarse step.
                    bridged = 0 if coarse[place] else cell
                    if found and start + low * cell - found[-1][1] <= bridged:
                        found[-1][1] = start + high * cell
                    else:
                        found.append([start + low * cell, start + high * cell])
            for row, found in runs.items():
                for low, high in found:
                    if high - low + 2 * cell > SHORTEST * rate and high - low > cell:
                        low, high = _exact(fetch, picks[row], low, high, cell, (first, last))
                    if high - low >= max(SHORTEST * rate, 2 * cell):
                        still[row].append((piece.skipped + low / rate, piece.skipped + high / rate))
    return holes, still


def _runs(flags: Bool[np.ndarray, "rows places"]) -> Iterable[tuple[int, int, int]]:
    """The row, start and stop of each run of true values."""
    for row in np.flatnonzero(flags.any(axis=1)).tolist():
        edges = np.flatnonzero(np.diff(flags[row], prepend=False, append=False)).tolist()
        yield from ((row, low, high) for low, high in zip(edges[::2], edges[1::2], strict=True))


def _coarse_steps(probes: Sequence[np.ndarray], channels: int, cell: int) -> np.ndarray:
    """Each channel's step if its live signal spans only a few of them in a cell, and else 0."""
    steps, swings = [np.full(channels, np.inf)], [np.zeros(channels)]
    for values in probes:
        values = np.where(np.abs(values) < LARGEST, values, 0.0)
        rises = np.diff(np.sort(values, axis=1), axis=1)
        live = np.count_nonzero(rises, axis=1) > 1
        steps.append(np.where(live[:, None] & (rises > 0), rises, np.inf).min(axis=1))
        cells = values[:, : values.shape[1] // cell * cell].reshape(len(values), -1, cell)
        swings.append(np.where(live, np.ptp(cells, axis=2).mean(axis=1), 0.0))
    step = np.min(steps, axis=0)
    swing = np.sum(swings, axis=0) / np.maximum(np.count_nonzero(swings, axis=0), 1)
    return np.where(np.isfinite(step) & (swing < _FEW_STEPS * step), step, 0.0)


def _still_cells(
    values: np.ndarray, cell: int, coarse: np.ndarray
) -> Bool[np.ndarray, "channels cells"]:
    count = values.shape[1] // cell
    cells = values[:, : count * cell].reshape(len(values), count, cell)
    # Of any three samples of a still cell two are equal, which rules out nearly all EEG cheaply.
    first, middle, last = (np.ascontiguousarray(cells[..., i]) for i in (0, cell // 2, -1))
    still = (first == middle) | (middle == last) | (first == last)
    suspects = cells[still]
    lowest, highest = suspects.min(axis=1, keepdims=True), suspects.max(axis=1, keepdims=True)
    swing, step = highest[:, 0] - lowest[:, 0].astype(float), coarse[:, None]
    flickers = (swing > 0) & (swing < 2.5 * np.broadcast_to(step, still.shape)[still])
    still[still] = ((suspects == lowest) | (suspects == highest)).all(axis=1) & ~flickers
    return still


def _exact(
    fetch: Fetch, pick: int, start: int, stop: int, cell: int, limits: tuple[int, int]
) -> tuple[int, int]:
    """Move the edges of a run of still cells to its first and last still samples."""

    def extent(outwards: np.ndarray) -> int:
        levels, counts = np.unique(outwards[:cell], return_counts=True)
        is_still = np.isin(outwards, levels[counts > 2])
        return cell // 2 + [*is_still[cell // 2 :].tolist(), False].index(False)

    before = fetch([pick], max(limits[0], start - cell), start + cell)[0, ::-1]
    after = fetch([pick], stop - cell, min(limits[1], stop + cell))[0]
    return start + cell - extent(before), stop - cell + extent(after)


def recorded_seconds(source: Source, stretches: Iterable[tuple[float, float]] = ()) -> float:
    """How long the pieces last, without `stretches`."""
    return sum(piece.stop - piece.start for piece in source.without(stretches).pieces)
