"""Reading FASTA files: cleaning, unusual headers, and errors with their line."""

import re
import textwrap
from unittest.mock import Mock

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pepspan_engine.runtime.errors import InputError
from pepspan_indexer.building import fasta
from pepspan_indexer.building.fasta import FastaRecord, read_fasta
from pepspan_indexer.support import text_files


def read(folder, text):
    (folder / "db.fasta").write_bytes(text.encode())
    return list(read_fasta(folder / "db.fasta", are_proteins=True))


def test_records_are_cleaned(tmp_path):
    text = "# made today\n\n>sp|P1 A -> B \nmk-l.\n;remark\n P*Q \n\n>empty\n> two\tcolumns\nAC"
    assert read(tmp_path, text) == [
        FastaRecord("sp|P1", "A -> B", b"MKLP*Q", 3),
        FastaRecord("empty", "", b"", 8),
        FastaRecord("two", "columns", b"AC", 9),
    ]


def test_any_header_will_do(tmp_path):
    text = ">\nMK\n>  \nAC\n\ufeff>joined\nD\xa0E\n  >indented é\x01b\n F\n>>a|'\"<\nG\n\x1a"
    assert [record[:3] for record in read(tmp_path, text)] == [
        ("unnamed_1", "", b"MK"),
        ("unnamed_2", "", b"AC"),
        ("joined", "", b"DE"),
        ("indented", "é\x01b", b"F"),
        (">a|'\"<", "", b"G"),
    ]


@given(
    sequences=st.lists(st.text("ACDK*", max_size=90), min_size=1, max_size=8),
    width=st.integers(1, 100),
    chunk_bytes=st.integers(1, 100),
)
def test_round_trip(tmp_path_factory, sequences, width, chunk_bytes):
    lines, expected = [], []
    for number, sequence in enumerate(sequences):
        expected.append(FastaRecord(f"p{number}", "some words", sequence.encode(), len(lines) + 1))
        lines += [f">p{number} some words", *textwrap.wrap(sequence, width)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text_files, "CHUNK_BYTES", chunk_bytes)
        patch.setattr(fasta, "_PIECE_BYTES", 3)
        assert read(tmp_path_factory.mktemp("fasta"), "\r\n".join(lines)) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "db.fasta: holds no FASTA records"),
        ("\nMKL\n>a\nMK\n", 'db.fasta, line 2: "MKL" comes before the first ">" header'),
        (">a\nMK\nM1K\n", 'line 3: a sequence cannot hold "1"'),
        (">a\nMKé\n", 'line 2: a sequence cannot hold "é"'),
        (">a\nMK>b\nMK\n", 'line 2: a sequence cannot hold ">"; a header must begin its line'),
    ],
)
def test_errors_name_line_and_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(tmp_path, text)


@pytest.mark.parametrize(("encoding", "count"), [("cp1251", 1), ("utf-8", 0), ("utf-16", 0)])
def test_a_code_page_that_cannot_be_told_gets_one_note(tmp_path, encoding, count):
    (path := tmp_path / "db.fasta").write_text(">a\nMK\n>b белок\nMK\n>c белок\nMK\n", encoding)
    progress = Mock()
    assert len(list(read_fasta(path, progress))) == 3
    notes = [call.args[0] for call in progress.note.call_args_list]
    assert ["line 3" in each and "Windows-1252" in each for each in notes] == [True] * count


def test_a_long_line_comes_in_pieces(tmp_path):
    (path := tmp_path / "db.fasta").write_text(f">a\n{'acgt ' * 400_000}\n>b\nAC1\n")
    records = fasta.stream_fasta(path)
    pieces = list(next(records)[1])
    assert b"".join(pieces) == b"ACGT" * 400_000
    assert max(map(len, pieces)) <= 2 * text_files.CHUNK_BYTES
    with pytest.raises(InputError, match="line 4"):
        list(next(records)[1])


@pytest.mark.parametrize(
    ("start", "unit", "message"),
    [
        (">a\n", "MKLV", 'line 1: "a" is over the limit .* its own header'),
        (">a\n", "ACGT", "give it as --genome"),
        (">a\nMK\n>b ", "MKLV", "line 3: the line is no sequence, and is over the limit"),
    ],
)
def test_what_is_too_long_is_refused(tmp_path, monkeypatch, start, unit, message):
    monkeypatch.setattr(fasta, "LONGEST_PROTEIN", 300_000)
    monkeypatch.setattr(fasta, "LONGEST_LINE", 300_000)
    with pytest.raises(InputError, match=message):
        read(tmp_path, start + unit * 200_000)
