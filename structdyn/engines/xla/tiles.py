"""Cuts a stream into tiles of one fixed shape, so that a model's kernels are compiled once for any data.

A *bundle* is some whole windows, and is what a device is given. It is one tile, unless it is a single window that is
too long for one. The cuts never depend on the number of devices, and so neither does any rounding.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from structdyn.engines.shooting import Stream, between_windows, following

RUN = 32  # readings of one window that are multiplied together


@dataclass(frozen=True)
class Tiling:
    """The room in a tile. Loops run only over what it really holds."""

    steps: int
    readings: int
    windows: int
    lanes: int  # rollouts that are taken side by side
    block: int  # steps whose derivatives are worked out together

    @staticmethod
    def for_model(size: int, weights: int, channels: int) -> "Tiling":
        """A processor wants its work to fit its cache. An accelerator wants all the work at once."""
        more, tangent = 1 if jax.default_backend() == "cpu" else 16, size * (weights + size)
        return Tiling(
            steps=more * _fitting(40_000 / size, 256, 2048),
            readings=max(
                _fitting(more * 4e6 / (weights + size), 1024, more * 4096), _fitting(8 * channels, 1, 1 << 30)
            ),
            windows=more * _fitting(1e6 / tangent, 16, 128),
            lanes=more * 8,
            block=more * _fitting(100_000 / tangent, 4, 64),
        )


class Tile(NamedTuple):
    """Padded with zeros. A *slot* is a window's place in its bundle."""

    steps: Any  # [steps + 1, 3] length, whether it begins a window, slot; the last row is spare
    readings: Any  # [readings, 5] step, channel, slot, owner, and the place of the next of its channel
    counts: Any  # of the steps and the readings, and then the step at which each lane begins, and the end
    histories: Any  # [windows, ...]


@dataclass(frozen=True)
class Cut:
    """What a tile holds of its stream."""

    steps: slice
    readings: np.ndarray
    windows: slice
    depth: int  # how many tiles of its bundle come before it
    bundle: int
    tile: Tile
    serial: bool  # whether it is so long, and has so few windows, that a kernel without lanes pays


def cut(stream: Stream, tiling: Tiling, channels: int, penalties: int) -> list[Cut]:
    """A window's penalties are read after its first step, as further channels."""
    reset, count = stream.reset, len(stream.owner)
    step = np.append(stream.step, np.repeat(np.flatnonzero(reset), penalties))
    channel = np.append(stream.channel, np.tile(channels + np.arange(penalties), count))
    order = np.argsort(step, kind="stable")
    before = np.searchsorted(step[order], np.arange(len(reset) + 1))
    cuts: list[Cut] = []
    for first, stop in _spans(reset, before, tiling):
        steps, places = slice(first, stop), order[before[first] : before[stop]]
        window = stream.window[steps]
        slot, own = window - window[0], stream.window[step[places]]
        kinds = np.where(channel[places] < channels, channel[places], -1 - np.arange(len(places)))
        readings = [step[places] - first, channel[places], own - window[0], stream.owner[own], following(kinds)]
        serial = slot[-1] < 2 and stop - first > tiling.steps / 4
        lanes = between_windows(np.append(True, reset[steps][1:]), 1 if serial else tiling.lanes)
        windows = slice(window[0], window[-1] + 1)
        tile = Tile(
            padded(np.column_stack([stream.length[steps], reset[steps], slot]), tiling.steps + 1),
            padded(np.column_stack(readings).astype(np.int32), tiling.readings),
            np.pad(np.append([stop - first, len(places)], lanes), (0, tiling.lanes + 1 - len(lanes)), "edge"),
            padded(stream.histories[windows], tiling.windows),
        )
        depth, bundle = (
            (0, cuts[-1].bundle + 1 if cuts else 0) if reset[first] else (cuts[-1].depth + 1, cuts[-1].bundle)
        )
        cuts.append(Cut(steps, places, windows, depth, bundle, tile, serial))
    return cuts


def runs_of(tile: Tile, tiling: Tiling) -> np.ndarray:
    """[runs, 3]: the first reading, the number of readings and the slot of each run of one window's readings."""
    slot = tile.readings[: tile.counts[1], 2]
    firsts = np.flatnonzero((np.arange(len(slot)) - np.searchsorted(slot, slot)) % RUN == 0)
    runs = np.column_stack([firsts, np.diff(firsts, append=len(slot)), slot[firsts]])
    return padded(runs.astype(np.int32), tiling.readings // RUN + tiling.windows)


def padded(array: np.ndarray, length: int) -> np.ndarray:
    whole = np.zeros((length, *array.shape[1:]), array.dtype)
    whole[: len(array)] = array
    return whole


def _spans(reset: np.ndarray, before: np.ndarray, tiling: Tiling) -> Iterator[tuple[int, int]]:
    """The first step and the end of each tile. `before` counts the readings before each step."""
    edges, first = np.append(np.flatnonzero(reset), len(reset)), 0
    while first < len(reset):
        window = int(np.searchsorted(edges, first, "right")) - 1
        last_edge = min(window + (tiling.windows if reset[first] else 1), len(edges) - 1)
        full = int(np.searchsorted(before, before[first] + tiling.readings, "right")) - 1
        stop = min(first + tiling.steps, full, edges[last_edge])
        whole = edges[np.searchsorted(edges, stop, "right") - 1]
        stop = int(whole if whole > first else stop)
        yield first, stop
        first = stop


def _fitting(room: float, least: int, most: int) -> int:
    """A power of two."""
    return int(np.clip(2 ** np.floor(np.log2(max(room, 1))), least, most))
