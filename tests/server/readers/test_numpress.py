import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pepspan_server.readers import numpress
from pepspan_server.readers.spectrum import Malformed


def pack(integers):
    halves = ""
    for integer in integers:
        digits = f"{integer & 0xFFFFFFFF:08x}"
        stored = (digits.lstrip("f") or "f") if digits[0] == "f" else digits.lstrip("0")
        halves += f"{8 - len(stored) + 8 * (digits[0] == 'f'):x}{stored[::-1]}"
    return bytes.fromhex(halves + "0" * (len(halves) % 2))


@given(st.lists(st.integers(0, 2**32 - 1) | st.integers(0, 300)))
def test_positive_integers(values):
    assert numpress.decode_positive_integers(pack(values)).tolist() == values


@given(st.lists(st.integers(0, 2**29)))
def test_linear(fixed):
    residuals = [c - (2 * b - a) for a, b, c in zip(fixed, fixed[1:], fixed[2:], strict=False)]
    data = struct.pack(">d", 1e5) + np.array(fixed[:2], "<u4").tobytes() + pack(residuals)
    assert numpress.decode_linear(data).tolist() == [value / 1e5 for value in fixed]


def test_short_logged():
    values = np.array([0, 12.5, 3e6])
    data = struct.pack(">d", 4000) + np.rint(np.log1p(values) * 4000).astype("<u2").tobytes()
    assert numpress.decode_short_logged(data) == pytest.approx(values, rel=2e-4)


@pytest.mark.parametrize(
    ("decode", "data"),
    [
        (numpress.decode_positive_integers, pack([0x12345])[:-1]),
        (numpress.decode_linear, bytes(5)),
        (numpress.decode_linear, struct.pack(">d", 1) + bytes(6)),
        (numpress.decode_short_logged, struct.pack(">d", 0) + bytes(2)),
    ],
)
def test_damage(decode, data):
    with pytest.raises(Malformed, match="damaged"):
        decode(data)
