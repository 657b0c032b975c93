"""A run gives the same values in every format, however it is saved."""

import gzip
import os
import threading

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pepspan_engine.runtime.errors import InputError
from pepspan_indexer.support import text_files
from pepspan_server.readers import formats, read_spectra
from tests.server.readers.writers import WRITERS

eighths = st.integers(8 * 50, 8 * 3000).map(lambda n: n / 8)
peaks = st.lists(st.tuples(eighths, eighths), max_size=6).map(sorted)
runs = st.lists(st.tuples(eighths, st.integers(1, 12), peaks), min_size=1, max_size=4)
RUN = [(500.5, 2, [(100.5, 7.0), (200.25, 8.5)]), (600.5, 3, [(300.5, 9.0)])]


def assert_is(spectra, run):
    assert spectra.precursor_mz.tolist() == pytest.approx([mz for mz, _, _ in run], abs=1e-9)
    assert spectra.precursor_charge.tolist() == [charge for _, charge, _ in run]
    assert np.diff(spectra.peak_offsets).tolist() == [len(peaks) for _, _, peaks in run]
    found = zip(spectra.mz.tolist(), spectra.intensity.tolist(), strict=True)
    assert list(found) == [peak for _, _, peaks in run for peak in peaks]


@pytest.mark.parametrize("kind", WRITERS)
@settings(max_examples=30)
@given(
    run=runs,
    has_commas=st.booleans(),
    ending=st.sampled_from(["\n", "\r\n", "\r", "\r\r\n", " \t\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    is_zipped=st.booleans(),
    chunk_bytes=st.integers(1, 300),
)
def test_any_way_of_saving(read, kind, run, has_commas, ending, encoding, is_zipped, chunk_bytes):
    text = WRITERS[kind](run)
    if has_commas and not text.startswith("<"):
        text = text.replace(".", ",")
    data = text.replace("\n", ending).encode(encoding)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(formats, "_HEAD_BYTES", 100)
        patch.setattr(text_files, "CHUNK_BYTES", chunk_bytes)
        assert_is(read(gzip.compress(data) if is_zipped else data, f"é 试.{kind.upper()}"), run)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
@pytest.mark.parametrize("kind", WRITERS)
def test_a_pipe_without_a_file_ending(tmp_path, kind):
    os.mkfifo(pipe := tmp_path / "63")
    threading.Thread(
        target=pipe.write_text, args=[WRITERS[kind](RUN), "utf-8"], daemon=True
    ).start()
    assert_is(read_spectra(pipe), RUN)


@pytest.mark.parametrize("kind", WRITERS)
def test_damage_is_read_or_refused_in_one_line(read, kind):
    random, valid = np.random.default_rng(0), WRITERS[kind](RUN).encode()
    messages = []
    for _ in range(150):
        at, size, source = random.integers(0, [len(valid), 12, len(valid)])
        filler = random.choice([valid[source : source + size], random.bytes(size), b"9" * 400])
        try:
            spectra = read(valid[:at] + bytes(filler) + valid[at + size :], f"run.{kind}")
        except InputError as error:
            messages.append(str(error))
        else:
            assert np.isfinite([*spectra.mz, *spectra.intensity, *spectra.precursor_mz]).all()
    assert all(f"run.{kind}" in message and "\n" not in message for message in messages)
