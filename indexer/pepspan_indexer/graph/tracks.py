"""The ranges of the genome that a path may read, as tracks of merged intervals."""

from typing import NamedTuple

import numpy as np

from pepspan_engine.runtime.arrays import Bools, Ints
from pepspan_engine.runtime.jit import leaf

FRAMES, TRANSCRIBED, PROTEIN_STARTS = (0, 1, 2), 3, 4
"""The tracks: the bases that are read in each frame, those that a reading may go on through once a
variant has taken it out of its frame, and those where a protein may start.

A codon's frame is the position of its first base modulo 3.
"""


class Tracks(NamedTuple):
    """Intervals on all tracks, laid end to end with `stride` positions for each track."""

    bounds: Ints
    """The start and the end of each interval, in order."""
    stride: int

    @staticmethod
    def of(rows: Ints, size: int) -> "Tracks":
        """Merge rows of a track, a start and an end, on a genome of `size` packed bases."""
        spans = rows[:, 1:].clip(0, size) + rows[:, :1] * (size + 1)
        return Tracks(merged_ranges(spans).ravel(), size + 1)

    def hold(self, track: Ints | int, start: Ints, end: Ints) -> Bools:
        """Return which ranges lie within one interval of the track."""
        first = np.searchsorted(self.bounds, track * self.stride + start, "right")
        last = np.searchsorted(self.bounds, track * self.stride + end - 1, "right")
        return (first == last) & (first % 2 == 1) & (start >= 0) & (end < self.stride)

    def ranges_of(self, tracks: tuple[int, ...]) -> Ints:
        """Return the start and the end of each interval on these tracks."""
        track, position = np.divmod(self.bounds.reshape(-1, 2), self.stride)
        return position[np.isin(track[:, 0], tracks)]


def whole_tracks(tracks: tuple[int, ...], size: int) -> Ints:
    """Return the rows that put the whole genome on these tracks."""
    return np.array([(track, 0, size) for track in tracks], np.int64)


def merged_ranges(ranges: Ints) -> Ints:
    """Return rows of a start and an end in order, with those that overlap or touch joined."""
    ranges = ranges[ranges[:, 0] < ranges[:, 1]]
    starts, ends = np.sort(ranges, axis=0).T
    is_first = starts > np.append(-1, ends)[:-1]
    return np.column_stack([starts[is_first], ends[np.roll(is_first, -1)]])


@leaf
def end_on_track(tracks: Tracks, track: int, position: int) -> int:
    """Return the end of the track's interval at a position, or the position if none holds it."""
    at = count_below(tracks.bounds, track * tracks.stride + position + 1)
    return tracks.bounds[at] - track * tracks.stride if at % 2 else position


@leaf
def count_below(values: Ints, limit: int) -> int:
    """Return how many of the ascending values are below the limit."""
    low, high = 0, len(values)
    while low < high:
        middle = (low + high) // 2
        if values[middle] < limit:
            low = middle + 1
        else:
            high = middle
    return low
