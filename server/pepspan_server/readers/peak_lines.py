"""Scans the text formats: parses peak lines in a kernel, and passes on the few other lines."""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from pepspan_engine.runtime.arrays import Bytes, Floats, Ints
from pepspan_engine.runtime.errors import InputError
from pepspan_engine.runtime.jit import as_int, kernel, leaf
from pepspan_indexer.support.text_files import count_lines, decode, quote, short_lines, whole_lines
from pepspan_server.readers.spectrum import USUAL_MZ, Malformed, RawPeaks, parse_number

_LINE_FEED, _TAB, _SPACE, _PLUS, _MINUS, _POINT, _ZERO, _NINE, _LOWER_E, _UPPER_E = b"\n\t +-.09eE"
_COMMA = ord(",")
_FULL_MANTISSA = 10**17
_HIGHEST_POWER = 308
_POWERS_OF_TEN = np.array([float(10**power) for power in range(60)])
_TEXT, _PEAKS = 0, 1
_NO_MARK, _HAS_POINT, _HAS_COMMA, _MAYBE_THOUSANDS = 0, 1, 2, 6
"""Bits that tell how a number is written. The last includes `_HAS_COMMA`."""

STRAY = "\ufeff\x1a"
"""Characters ignored at a line's start: joined files' byte-order marks, and DOS's Ctrl-Z."""


def scan_lines(path: Path, chunks: Iterable[bytes]) -> Iterator[tuple[int, str | RawPeaks]]:
    """Yield runs of peak lines as arrays and other lines as stripped text, with line numbers.

    A peak line is two numbers, perhaps followed by more columns. Blank lines are skipped.
    """
    first_line = 1
    for block in whole_lines(short_lines(path, chunks)):
        if not block.endswith(b"\n"):
            block += b"\n"
        text = np.frombuffer(block, np.uint8)
        lines = count_lines(block)
        mz, intensity, items = np.empty(lines), np.empty(lines), np.empty((lines, 4), np.int64)
        count = _scan(text, mz, intensity, items)
        for kind, line, start, end in zip(*items[:count].T.tolist(), strict=True):
            if kind == _PEAKS:
                yield first_line + line, RawPeaks(mz[start:end], intensity[start:end])
            elif content := decode(block[start:end]).lstrip(STRAY).strip():
                yield first_line + line, content
        first_line += lines


def parse_peak(mz: str, intensity: str) -> tuple[float, float]:
    """Return a peak's m/z and intensity, by the same rules as the scanner.

    If the m/z has a decimal comma, a comma in the intensity is a decimal one too.
    """
    peak = (
        parse_number("the m/z", mz, USUAL_MZ),
        parse_number("the intensity", intensity, 0 if "," in mz else math.inf),
    )
    if "," in (both := mz + intensity) and "." in both:
        raise Malformed(
            f"the peak {quote(f'{mz} {intensity}')} has both a comma and a point; "
            "export with decimal points alone."
        )
    return peak


def ending_in_line_feed(path: Path, chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Pass the chunks on, and refuse a file whose last line is unfinished.

    In a format with no closing line, that is the only sign of truncation.
    """
    is_unfinished = False
    for chunk in chunks:
        _, line_feed, rest = chunk.rpartition(b"\n")
        is_unfinished = bool(rest.strip(b" \t\x1a")) or (is_unfinished and not line_feed)
        yield chunk
    if is_unfinished:
        raise InputError(
            f"{path}: stops in the middle of a line, so it seems truncated; "
            "if it is complete, end its last line."
        )


def unexpected(text: str, expected: str) -> Malformed:
    """Return the error for a line that fits nowhere, with the cause if it is a faulty peak."""
    if text[0] in "0123456789+-.":
        words = text.split(maxsplit=2)
        if len(words) > 1:
            try:
                parse_peak(words[0], words[1])
            except Malformed as cause:
                return cause
        # In a lone word, a comma is more likely to stand between the two numbers.
        elif text.replace(".", "", 1).isdecimal():
            return Malformed(f"the peak {quote(text)} has no intensity.")
        expected = "a peak: two plain numbers with spaces or a tab between them"
    return Malformed(f"{quote(text)} is not {expected}.")


@kernel
def _scan(text: Bytes, mz: Floats, intensity: Floats, items: Ints) -> int:
    """Fill `items` with rows of kind, line, start and end, and return how many there are.

    A row spans bytes of `text` or elements of the peak arrays. `text` ends with a line feed,
    which stops every inner loop.
    """
    at = line = peaks = count = 0
    while at < len(text):
        start = _skip_blanks(text, at)
        mz[peaks], at, mz_mark = _number(text, start)
        is_peak = at > start
        if is_peak:
            second = _skip_blanks(text, at)
            intensity[peaks], at, mark = _number(text, second)
            is_peak = at > second and _is_unambiguous(mz[peaks], mz_mark, mark)
        while text[at] != _LINE_FEED:
            at += 1
        if is_peak and count and items[count - 1, 0] == _PEAKS:
            items[count - 1, 3] += 1
        elif at > start:
            items[count, 0] = _PEAKS if is_peak else _TEXT
            items[count, 1] = line
            items[count, 2] = peaks if is_peak else start
            items[count, 3] = peaks + 1 if is_peak else at
            count += 1
        peaks += is_peak
        line += 1
        at += 1
    return count


@leaf
def _is_unambiguous(mz: float, mz_mark: int, intensity_mark: int) -> bool:
    """Return whether a peak's commas can only be decimal ones, by the rules of `parse_peak`."""
    marks = mz_mark | intensity_mark
    if not marks & _HAS_COMMA:
        return True
    if marks & _HAS_POINT or (mz_mark == _MAYBE_THOUSANDS and 1000 * abs(mz) < USUAL_MZ):
        return False
    return mz_mark != _NO_MARK or intensity_mark != _MAYBE_THOUSANDS


@leaf
def _skip_blanks(text: Bytes, at: int) -> int:
    while text[at] == _SPACE or text[at] == _TAB:
        at += 1
    return at


@leaf
def _sign(text: Bytes, at: int) -> tuple[int, int]:
    if text[at] == _MINUS:
        return -1, at + 1
    return 1, at + 1 if text[at] == _PLUS else at


@leaf
def _digits(text: Bytes, at: int, value: int) -> tuple[int, int, int]:
    """Append digits to `value` while they fit; return it, how many did not fit, and their end."""
    dropped = 0
    while _ZERO <= text[at] <= _NINE:
        if value < _FULL_MANTISSA:
            value = value * 10 + (as_int(text[at]) - _ZERO)
        else:
            dropped += 1
        at += 1
    return value, dropped, at


@leaf
def _number(text: Bytes, start: int) -> tuple[float, int, int]:
    """Return the word at `start` as a number, its end (`start` if it is none) and its mark.

    Up to 15 digits and 22 decimals this equals `float`; beyond, the last bit or two may differ.
    """
    sign, first = _sign(text, start)
    mantissa, exponent, at = _digits(text, first, 0)
    has_digits = at > first
    mark = _NO_MARK
    if text[at] == _POINT or (text[at] == _COMMA and has_digits and _ZERO <= text[at + 1] <= _NINE):
        mark = _HAS_POINT if text[at] == _POINT else _HAS_COMMA
        may_be_group = mark == _HAS_COMMA and at - first <= 3 and text[first] != _ZERO
        first = at + 1
        mantissa, dropped, at = _digits(text, first, mantissa)
        exponent -= at - first - dropped
        has_digits |= at > first
        if may_be_group and at - first == 3 and text[at] != _LOWER_E and text[at] != _UPPER_E:
            mark = _MAYBE_THOUSANDS
    if text[at] == _LOWER_E or text[at] == _UPPER_E:
        power_sign, first = _sign(text, at + 1)
        power, _, at = _digits(text, first, 0)
        exponent += power_sign * power
        has_digits &= at > first
    if not has_digits or not (text[at] == _SPACE or text[at] == _LINE_FEED or text[at] == _TAB):
        return 0.0, start, mark
    size = abs(exponent)
    if size < len(_POWERS_OF_TEN):
        scale = _POWERS_OF_TEN[size]
    else:
        # Run as Python, a higher power would raise instead of being infinite.
        scale = 10.0 ** float(size) if size <= _HIGHEST_POWER else np.inf
    return sign * (mantissa / scale if exponent < 0 else mantissa * scale), at, mark
