"""Reading FASTA files of proteins or of DNA, one record at a time."""

import codecs
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from string import ascii_letters, whitespace
from typing import NamedTuple

from pepspan_engine.runtime.errors import InputError
from pepspan_engine.runtime.progress import SILENT, Progress
from pepspan_indexer.support.text_files import LONGEST_LINE, decode, line_error, quote, read_chunks

LONGEST_PROTEIN = 10_000_000
"""The most residues of a protein entry. No known protein has 100,000."""
_PIECE_BYTES = 1 << 16
_LETTER = re.compile(rb"[A-Za-z]")
_KEPT = f"{ascii_letters}*".encode()
_DROPPED = f"{whitespace}-.".encode()
_ILLEGAL = 0
_UPPER_CASE = bytes(code if code in _KEPT else _ILLEGAL for code in range(256)).upper()
_COMMENTS = (b";", b"#")
_INDENT = re.compile(rb"^[ \t]+(?=[>;#])", re.MULTILINE)
# A byte-order mark left by `cat`, a web page's zero-width space, and DOS's end-of-file character.
_INVISIBLE = (codecs.BOM_UTF8, "\u200b".encode(), b"\x1a")
_NO_BREAK_SPACE = "\xa0"


class FastaRecord(NamedTuple):
    """One entry of a FASTA file."""

    name: str
    """The first word of the header, or `unnamed_N` for the Nth entry if it has none."""
    description: str
    sequence: bytes
    """Upper-case letters and `*`, without gaps. Empty if the header has no sequence."""
    line: int
    """The line of the header, from 1."""


def read_fasta(
    path: Path, progress: Progress = SILENT, are_proteins: bool = False
) -> Iterator[FastaRecord]:
    """Yield the records in file order, and advance `progress` by bytes on disk.

    If they `are_proteins`, fail as soon as one exceeds `LONGEST_PROTEIN`.
    """
    for header, pieces in stream_fasta(path, progress):
        kept, size = [], 0
        for piece in pieces:
            kept.append(piece)
            if (size := size + len(piece)) > LONGEST_PROTEIN and are_proteins:
                raise _too_long(path, header, kept[0] + piece)
        yield FastaRecord(header.name, header.description, b"".join(kept), header.line)


def stream_fasta(
    path: Path, progress: Progress = SILENT
) -> Iterator[tuple[FastaRecord, Iterator[bytes]]]:
    """Yield each record without its sequence, and that in pieces, to be read before the next."""
    items, count, has_noted = _headers_and_bodies(path, progress), 0, False
    following: list[tuple[int, bytes]] = []

    def bodies() -> Iterator[tuple[int, bytes]]:
        """Yield the runs of lines up to the next header, which is kept in `following`."""
        for line, text in items:
            if text.startswith(b">"):
                following.append((line, text))
                return
            yield line, text

    for line, text in bodies():
        if found := next(_content_lines(line, text), None):
            cause = f'{quote(found[1])} comes before the first ">" header; is this a FASTA file?'
            raise line_error(path, found[0], cause)
    if not following:
        raise InputError(f"{path}: holds no FASTA records.")
    while following:
        has_noted = has_noted or _note_code_page(path, *following[-1], progress)
        pieces = (_residues(path, *each) for each in bodies())
        yield _parse_header(*following.pop(), count := count + 1), pieces
        deque(pieces, maxlen=0)


def _too_long(path: Path, header: FastaRecord, sample: bytes) -> InputError:
    """Return the error for an entry that no protein is as long as."""
    is_dna = 10 * len(sample.translate(None, b"ACGTUN")) < len(sample)
    advice = "it is DNA, so give it as --genome" if is_dna else "give each protein its own header"
    cause = f"{quote(header.name)} is over the limit of {LONGEST_PROTEIN:,} residues; {advice}."
    return line_error(path, header.line, cause)


def _headers_and_bodies(path: Path, progress: Progress) -> Iterator[tuple[int, bytes]]:
    """Yield header lines and the runs of lines between them, each with its first line number."""
    line = 1

    def too_long() -> InputError:
        cause = f"the line is no sequence, and is over the limit of {LONGEST_LINE >> 20} MiB"
        return line_error(path, line, f"{cause}; were the file's line breaks lost?")

    for block in map(_tidied, _blocks(read_chunks(path, progress), too_long)):
        start = 0
        while start < len(block):
            boundary = b"\n" if block.startswith(b">", start) else b"\n>"
            end = block.find(boundary, start) + 1 or len(block)
            yield line, block[start:end]
            line += block.count(b"\n", start, end)
            start = end


def _blocks(chunks: Iterable[bytes], too_long: Callable[[], InputError]) -> Iterator[bytes]:
    """Regroup chunks into whole lines, but divide a long line of sequence before a letter.

    Any other line over `LONGEST_LINE` raises `too_long`.
    """
    pending, is_sequence = bytearray(), None
    for chunk in chunks:
        if end := chunk.rfind(b"\n") + 1:
            yield b"".join([pending, memoryview(chunk)[:end]])
            pending, is_sequence = bytearray(chunk[end:]), None
            continue
        if is_sequence is None and len(pending) > _PIECE_BYTES:
            is_sequence = not _tidied(bytes(pending)).lstrip().startswith((b">", *_COMMENTS))
        if is_sequence and (letter := _LETTER.search(chunk)):
            yield bytes(pending + chunk[: letter.start()])
            pending, chunk = bytearray(), chunk[letter.start() :]
        pending += chunk
        if len(pending) > LONGEST_LINE:
            raise too_long()
    yield bytes(pending)


def _tidied(block: bytes) -> bytes:
    """Remove invisible characters, and the indentation that would hide a header or comment."""
    if not block.isascii() or b"\x1a" in block:
        for mark in _INVISIBLE:
            block = block.replace(mark, b"")
        block = block.replace(_NO_BREAK_SPACE.encode(), b" ")
    is_indented = block.startswith((b" ", b"\t")) or b"\n " in block or b"\n\t" in block
    return _INDENT.sub(b"", block) if is_indented else block


def _parse_header(line: int, text: bytes, number: int) -> FastaRecord:
    """Return the record, still without a sequence, of the `number`-th header."""
    words = decode(text[1:]).strip().split(maxsplit=1) or [f"unnamed_{number}"]
    return FastaRecord(words[0], "".join(words[1:]), b"", line)


def _note_code_page(path: Path, line: int, header: bytes, progress: Progress) -> bool:
    """Give a note and return True if a header is not UTF-8: its code page cannot be told."""
    try:
        header.decode()
    except UnicodeDecodeError:
        progress.note(
            f"{path}, line {line}: the header is not UTF-8, so such names and descriptions are "
            "read as Windows-1252; if they are in another code page, save the file as UTF-8"
        )
        return True
    return False


def _residues(path: Path, first_line: int, text: bytes) -> bytes:
    """Return sequence lines in upper case, without gaps or comments. Fail at illegal characters."""
    residues = text.translate(_UPPER_CASE, _DROPPED)
    if _ILLEGAL not in residues:
        return residues
    lines = list(_content_lines(first_line, text))
    for line, content in lines:
        if illegal := content.translate(None, _KEPT + _DROPPED):
            character = decode(illegal)[0]
            advice = "a header must begin its line" if character == ">" else "remove it"
            shown = quote(character) if character.strip() else ascii(character)
            raise line_error(path, line, f"a sequence cannot hold {shown}; {advice}.")
    return b"".join(content for _, content in lines).translate(_UPPER_CASE, _DROPPED)


def _content_lines(first_line: int, text: bytes) -> Iterator[tuple[int, bytes]]:
    """Yield the numbered lines that are neither blank nor comments."""
    for line, content in enumerate(text.split(b"\n"), start=first_line):
        if content.strip() and not content.startswith(_COMMENTS):
            yield line, content
