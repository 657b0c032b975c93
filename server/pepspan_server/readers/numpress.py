"""Decoders for the three MS-Numpress compressions of mzML arrays."""

import math
import struct

import numpy as np

from pepspan_engine.runtime.arrays import Bytes, Floats, Int32s
from pepspan_engine.runtime.jit import as_int, kernel
from pepspan_server.readers.spectrum import MOST_PEAKS, Malformed, check_peak_count

_SCALE_BYTES = 8
_DAMAGED = "an MS-Numpress array is damaged."


def decode_linear(data: bytes) -> Floats:
    """Decode linear prediction.

    The data is a scale, two fixed-point values, and then each value's distance from the line
    through the two before it.
    """
    first_two = data[_SCALE_BYTES : _SCALE_BYTES + 8]
    if len(first_two) % 4:
        raise Malformed(_DAMAGED)
    starts = np.frombuffer(first_two, "<u4").astype(np.int64)
    # The distances are second differences, so summing twice restores the values.
    steps = np.cumsum(np.concatenate([np.diff(starts), _integers(data[_SCALE_BYTES + 8 :])]))
    return np.cumsum(np.concatenate([starts[:1], steps])).astype(np.float64) / _scale(data)


def decode_positive_integers(data: bytes) -> Floats:
    """Decode positive integers: rounded values, each without its leading zeros."""
    return _integers(data).view(np.uint32).astype(np.float64)


def decode_short_logged(data: bytes) -> Floats:
    """Decode short logged floats: a scale, then log(value + 1) in 16-bit fixed point."""
    if len(data) % 2:
        raise Malformed(_DAMAGED)
    check_peak_count((len(data) - _SCALE_BYTES) // 2)
    values: Floats = np.expm1(np.frombuffer(data[_SCALE_BYTES:], "<u2") / _scale(data))
    return values


def _scale(data: bytes) -> float:
    """Return the fixed-point scale in the first eight bytes."""
    if len(data) == _SCALE_BYTES:
        return 1.0
    scale: float = struct.unpack_from(">d", data)[0] if len(data) > _SCALE_BYTES else math.nan
    if not 0 < scale < math.inf:
        raise Malformed(_DAMAGED)
    return scale


def _integers(data: bytes) -> Int32s:
    values = np.empty(min(2 * len(data), MOST_PEAKS + 1), np.int32)
    count = _unpack(np.frombuffer(data, np.uint8), values)
    check_peak_count(count)
    if count < 0:
        raise Malformed(_DAMAGED)
    return values[:count]


@kernel
def _unpack(data: Bytes, values: Int32s) -> int:
    """Read 32-bit integers from half-bytes, and return their count, or -1 if one is cut off.

    A head of up to 8 counts the leading half-bytes that are 0; above 8, less 8, those that are
    0xF. The other half-bytes follow, lowest first. A lone 0 pads the last byte.
    """
    halves = 2 * len(data)
    at = count = 0
    while at < halves and count < len(values):
        head = as_int(data[at >> 1]) >> (0 if at & 1 else 4) & 0xF
        at += 1
        if head == 0 and at == halves:
            break
        stored = 8 - head if head <= 8 else 16 - head
        if at + stored > halves:
            return -1
        value = 0 if head <= 8 else -1 << 4 * stored
        for place in range(stored):
            value |= (as_int(data[at >> 1]) >> (0 if at & 1 else 4) & 0xF) << 4 * place
            at += 1
        values[count] = value - (1 << 32) if value >= 1 << 31 else value
        count += 1
    return count
