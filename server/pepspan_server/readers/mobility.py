"""Sums the peaks that a converter lists once for each ion mobility scan."""

import re

import numpy as np

from pepspan_server.readers.spectrum import RawPeaks

_REACH = 20e-6
"""The relative distance in m/z within which the points of one ion lie around its tallest."""
_LONGEST_CHAIN = 50 * _REACH
"""The width at which a stretch without a gap is cut, which bounds the rounds of summing."""
_MERGED_FRAMES = re.compile(r"\bmerged=\d+ frame=\d")


def names_merged_frames(native_id: str) -> bool:
    """Return whether an id or a title is msconvert's for combined timsTOF mobility scans."""
    return "merged=" in native_id and _MERGED_FRAMES.search(native_id) is not None


def sum_mobility_scans(points: RawPeaks) -> RawPeaks:
    """Return one peak for each ion, with the sum of its points and their weighted mean m/z.

    The tallest point claims its neighbours, then the tallest of those left, and so on. Impossible
    values are returned as they are, for the caller to refuse.
    """
    if not ((points.mz >= 0) & np.isfinite(points.mz) & np.isfinite(points.intensity)).all():
        return points
    kept = np.flatnonzero((points.mz > 0) & (points.intensity > 0))
    kept = kept[np.argsort(points.mz[kept], kind="stable")]
    mz, height = points.mz[kept].astype(np.float64), points.intensity[kept].astype(np.float64)
    place, owner, left = np.log(mz), np.zeros(len(mz), np.int64), np.arange(len(mz))
    while len(left):
        starts, chain = _chains(place[left])
        is_top = height[left] == np.maximum.reduceat(height[left], starts)[chain]
        tallest = np.minimum.reduceat(np.where(is_top, left, len(mz)), starts)[chain]
        owner[left] = tallest
        left = left[np.abs(place[left] - place[tallest]) > _REACH]
    tops = np.flatnonzero(owner == np.arange(len(mz)))
    with np.errstate(all="ignore"):
        total = np.bincount(owner, height)
        shift = np.bincount(owner, height / total[owner] * (mz - mz[owner]))
    return RawPeaks(mz[tops] + shift[tops], total[tops])


def _chains(place: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return where each stretch of close points starts, and the stretch of each point."""
    is_first = np.append(True, place[1:] - place[:-1] > _REACH)
    section = (place - place[is_first][is_first.cumsum() - 1]) // _LONGEST_CHAIN
    is_first[1:] |= section[1:] != section[:-1]
    return np.flatnonzero(is_first), is_first.cumsum() - 1
