import re
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pepspan_server.readers.peak_lines import parse_peak, scan_lines
from pepspan_server.readers.spectrum import Malformed

NUMBER = r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)"
PEAK = re.compile(rf"[ \t]*{NUMBER}[ \t]+{NUMBER}(?:[ \t].*)?")


def slow_scan(text):
    for line in text.split("\n"):
        if peak := PEAK.fullmatch(line):
            yield pytest.approx((float(peak[1]), float(peak[2])), rel=1e-15, abs=0)
        elif line.strip():
            yield line.strip()


def fast_scan(text, size):
    data = text.encode()
    for line, item in scan_lines(
        Path(), (data[at : at + size] for at in range(0, len(data), size))
    ):
        source = text.split("\n")[line - 1]
        if isinstance(item, str):
            assert source.strip() == item
            yield item
        else:
            assert PEAK.fullmatch(source)
            yield from zip(item.mz.tolist(), item.intensity.tolist(), strict=True)


numbers = st.from_regex(r"[+-]?[0-9]{0,22}\.?[0-9]{0,22}([eE][+-]?[0-9]{0,2})?", fullmatch=True)
words = st.one_of(numbers, numbers, st.text("12.,-+Ab=é", max_size=5))
lines = st.builds(str.join, st.sampled_from([" ", "\t", " \t "]), st.lists(words, max_size=4))


@settings(max_examples=100)
@given(st.lists(lines, max_size=12).map("\n".join), st.integers(1, 300))
def test_the_scanner_agrees_with_its_slow_twin(text, size):
    assert list(fast_scan(text, size)) == list(slow_scan(text))


commas = st.from_regex(r"[+-]?[0-9]{0,4}([,.][0-9]{0,4}|,[0-9]{3})?(E[0-9])?", fullmatch=True)


@settings(max_examples=200)
@given(commas.filter(bool), commas.filter(bool))
def test_commas_mean_the_same_to_the_scanner_and_to_the_other_readers(mz, intensity):
    ((_, item),) = scan_lines(Path(), [f"{mz} {intensity}".encode()])
    if isinstance(item, str):
        with pytest.raises(Malformed):
            parse_peak(mz, intensity)
    else:
        assert (*item.mz, *item.intensity) == parse_peak(mz, intensity)


@given(st.integers(0, 10**15 - 1), st.integers(1, 14))
def test_fifteen_digits_are_exact(digits, decimals):
    text = f"{digits // 10**decimals}.{digits % 10**decimals:0{decimals}}"
    assert list(fast_scan(f"{text} 1", 99)) == [(float(text), 1.0)]
