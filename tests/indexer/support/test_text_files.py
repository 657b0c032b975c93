"""Reading text files in any compression, encoding and line ending, and refusing damaged ones."""

import bz2
import gzip
import os
import threading

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pepspan_engine.runtime.errors import InputError
from pepspan_engine.runtime.progress import Progress
from pepspan_indexer.support import text_files
from pepspan_indexer.support.text_files import quote, read_chunks, read_lines

TEXT = b"".join(b"line %d\n" % number for number in range(500))
PACKED = gzip.compress(TEXT, mtime=0)


@given(
    lines=st.lists(st.text("ab >é€", max_size=30), max_size=20),
    ending=st.sampled_from(["\n", "\r\n", "\r", "\r\r\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]),
    members=st.integers(0, 3),
    chunk_bytes=st.integers(1, 200),
)
def test_any_way_of_saving_gives_the_same_lines(
    tmp_path_factory, lines, ending, encoding, members, chunk_bytes
):
    lines = ["first", *lines]
    data = "".join(line + ending for line in lines).encode(encoding)
    if members:
        step = len(data) // members + 1
        data = b"".join(gzip.compress(data[at : at + step]) for at in range(0, len(data), step))
    path = tmp_path_factory.mktemp("text") / "any.name"
    path.write_bytes(data)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text_files, "CHUNK_BYTES", chunk_bytes)
        assert list(read_lines(path)) == list(enumerate(lines, start=1))


@pytest.mark.parametrize("data", [TEXT, PACKED, PACKED + bytes(9), gzip.compress(PACKED)], ids=len)
def test_progress_adds_up_to_the_size_on_disk(tmp_path, data):
    done = []
    progress = Progress()
    progress.advance = done.append
    (tmp_path / "text.gz").write_bytes(data)
    assert b"".join(read_chunks(tmp_path / "text.gz", progress)) == TEXT
    assert sum(done) == len(data)


def test_a_windows_code_page_and_an_unended_last_line(tmp_path):
    (tmp_path / "text").write_bytes("5 µg\nend".encode("cp1252"))
    assert list(read_lines(tmp_path / "text")) == [(1, "5 µg"), (2, "end")]


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[PACKED], daemon=True).start()
    assert b"".join(read_chunks(pipe)) == TEXT


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (PACKED[:-1], "gzip data is truncated"),
        (PACKED[:200], "gzip data is truncated"),
        (PACKED + PACKED[:5], "gzip data is truncated"),
        (PACKED[:-8] + bytes(8), "gzip data is corrupt"),
        (PACKED + b"some text that follows", "gzip data is corrupt"),
        (bz2.compress(TEXT), "is a bzip2 archive; unpack it"),
        (b"\x01\x02\x00\x00\x07", "is a binary file"),
        ("text".encode("utf-16")[:-1], "begins as UTF-16 text but is damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_damaged_files(tmp_path, data, cause):
    (tmp_path / "bad").write_bytes(data)
    with pytest.raises(InputError, match=f"bad: .*{cause}"):
        list(read_chunks(tmp_path / "bad"))


def test_paths_that_are_not_files(tmp_path):
    with pytest.raises(InputError, match="absent: no such file"):
        list(read_chunks(tmp_path / "absent"))
    with pytest.raises(InputError, match="is a folder"):
        list(read_chunks(tmp_path))


def test_quotes_are_one_short_printable_line():
    assert quote(b"a\n\tb\x1b") == '"a b\\x1b"'
    assert quote("x" * 100) == f'"{"x" * 40}..."'
