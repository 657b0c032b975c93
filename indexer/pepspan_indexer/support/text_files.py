"""Reading a user's text file, however it is compressed or encoded. All readers use this."""

import codecs
import re
from collections.abc import Generator, Iterable, Iterator
from itertools import chain
from pathlib import Path

from isal import isal_zlib

from pepspan_engine.runtime.errors import InputError
from pepspan_engine.runtime.progress import SILENT, Progress

CHUNK_BYTES = 1 << 17
LONGEST_LINE = 16 << 20
"""The longest line, in bytes. XML and DNA are exempt: a run or chromosome may be one line."""
MOST_INFLATION = 200
"""The highest gzip ratio accepted. Real data shrinks a few times, mere repetition 1,000 times."""
FREE_INFLATION_BYTES = 32 << 20
"""The bytes allowed on top of that ratio, as a chromosome may begin with twenty million N."""

_HEAD_BYTES = 64
_GZIP_MAGIC = b"\x1f\x8b"
_GZIP_WINDOW_BITS = 31
_OTHER_ARCHIVES = {
    b"PK\x03\x04": "zip",
    b"BZh9": "bzip2",
    b"\xfd7zXZ": "xz",
    b"\x28\xb5\x2f\xfd": "zstd",
    b"7z\xbc\xaf": "7z",
}
# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_RETURNS = re.compile(rb"\r\r?\n|\r")
_LONGEST_QUOTE = 40


def read_chunks(path: Path, progress: Progress = SILENT) -> Generator[bytes, None, None]:
    """Yield the file's text in non-empty pieces, and advance `progress` by bytes on disk.

    Gzip is undone, a byte-order mark is dropped, UTF-16 and UTF-32 become UTF-8, and every kind
    of line ending becomes a line feed. The file is read once, forwards, so it may be a pipe.
    """
    yield from text_of(path, read_unpacked(path, progress))


def read_unpacked(path: Path, progress: Progress = SILENT) -> Generator[bytes, None, None]:
    """Yield the file's bytes with gzip undone, and advance `progress` by bytes on disk."""
    stored = _ReadCounter()
    head, chunks = peek(stored.count(_stored_chunks(path, progress)), _HEAD_BYTES)
    # Browsers sometimes compress a download that was compressed already.
    for _ in range(2):
        if head.startswith(_GZIP_MAGIC):
            head, chunks = peek(_limit_inflation(path, _inflate(path, chunks), stored), _HEAD_BYTES)
    for magic, kind in _OTHER_ARCHIVES.items():
        if head.startswith(magic):
            raise InputError(f"{path}: is a {kind} archive; unpack it, or compress it with gzip.")
    yield from chunks


def text_of(path: Path, chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Yield the text in a file's unpacked bytes, as `read_chunks` does."""
    head, chunks = peek(chunks, _HEAD_BYTES)
    if encoding := _wide_encoding(head):
        chunks = _transcode(path, chunks, encoding)
    elif b"\0" in head:
        raise InputError(f"{path}: is a binary file, not text.")
    elif head.startswith(codecs.BOM_UTF8):
        chunks = chain([next(chunks).removeprefix(codecs.BOM_UTF8)], chunks)
    yield from filter(None, _with_line_feeds(chunks))


def read_lines(path: Path, progress: Progress = SILENT) -> Iterator[tuple[int, str]]:
    """Yield each line's number, from 1, and its text without the line ending."""
    return numbered_lines(short_lines(path, read_chunks(path, progress)))


def numbered_lines(chunks: Iterable[bytes]) -> Iterator[tuple[int, str]]:
    """Yield numbered lines like `read_lines`, from the chunks of a file that is already open."""
    blocks = whole_lines(chunks)
    lines = (line for block in blocks for line in block.removesuffix(b"\n").split(b"\n"))
    return enumerate(map(decode, lines), start=1)


def short_lines(path: Path, chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Yield the chunks unchanged, but fail at a line over `LONGEST_LINE` before it is buffered."""
    line, length = 1, 0
    for chunk in chunks:
        end = chunk.find(b"\n")
        length += len(chunk) if end < 0 else end
        if length > LONGEST_LINE:
            cause = f"the line is over the limit of {LONGEST_LINE >> 20} MiB; is the file damaged?"
            raise line_error(path, line, cause)
        if end >= 0:
            line += count_lines(chunk)
            length = len(chunk) - chunk.rfind(b"\n") - 1
        yield chunk


def count_lines(text: bytes) -> int:
    """Return the number of line feeds, several times faster than `bytes.count`."""
    # Imported here, since the light install reads settings and models without numpy.
    import numpy as np

    return int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n")))


def whole_lines(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Regroup chunks into blocks that end with a line feed; only the file's last line may not."""
    pending: list[bytes | memoryview] = []
    for chunk in chunks:
        if end := chunk.rfind(b"\n") + 1:
            yield b"".join([*pending, memoryview(chunk)[:end]])
            pending.clear()
        pending.append(chunk[end:])
    if rest := b"".join(pending):
        yield rest


def peek(chunks: Iterator[bytes], size: int) -> tuple[bytes, Iterator[bytes]]:
    """Return the first `size` bytes, and all the chunks again, the first of which holds them."""
    first = b""
    while len(first) < size and (chunk := next(chunks, None)) is not None:
        first += chunk
    return first[:size], chain([first], chunks)


def decode(text: bytes) -> str:
    """Decode a name or title as UTF-8 or, failing that, as the Western Windows code page."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("cp1252", errors="replace")


def as_text(value: object) -> str:
    """Return a path, or a message that holds one, as Unicode: a file's name may be any bytes."""
    return decode(str(value).encode(errors="surrogateescape"))


def quote(text: bytes | str) -> str:
    """Return a piece of a file in quotes, short and printable enough for a one-line message."""
    words = " ".join((decode(text) if isinstance(text, bytes) else text).split())
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in words[:_LONGEST_QUOTE])
    return f'"{shown}..."' if len(words) > _LONGEST_QUOTE else f'"{shown}"'


def line_error(path: Path, line: int, cause: str) -> InputError:
    """Return the error for something wrong on one line of a file."""
    return InputError(f"{path}, line {line}: {cause}")


class _ReadCounter:
    """A running total of the bytes in the chunks that have passed through `count`."""

    def __init__(self) -> None:
        self.size = 0

    def count(self, chunks: Iterable[bytes]) -> Iterator[bytes]:
        """Yield the chunks unchanged, and add their lengths to `size`."""
        for chunk in chunks:
            self.size += len(chunk)
            yield chunk


def _limit_inflation(path: Path, chunks: Iterable[bytes], stored: _ReadCounter) -> Iterator[bytes]:
    """Yield inflated chunks, but fail once they exceed `MOST_INFLATION` times the stored size.

    The limit is a ratio, because no fixed size is both above every real run and quickly reached.
    """
    inflated = _ReadCounter()
    for chunk in inflated.count(chunks):
        if inflated.size > FREE_INFLATION_BYTES + MOST_INFLATION * stored.size:
            raise InputError(
                f"{path}: unpacks to over {MOST_INFLATION} times its size, which is the limit; "
                "if it is intact, unpack it first."
            )
        yield chunk


def _stored_chunks(path: Path, progress: Progress) -> Iterator[bytes]:
    """Yield the file's bytes as they are on disk."""
    try:
        # Windows reports opening a folder as a matter of permissions.
        if path.is_dir():
            raise InputError(f"{path}: is a folder; give a file.")
        with path.open("rb") as file:
            while chunk := file.read(CHUNK_BYTES):
                yield chunk
                progress.advance(len(chunk))
    except FileNotFoundError:
        raise InputError(f"{path}: no such file.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror or error}).") from None


def _inflate(path: Path, chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Yield the content of all gzip members; bgzip and `cat a.gz b.gz` write several."""
    member = isal_zlib.decompressobj(_GZIP_WINDOW_BITS)
    try:
        for chunk in chunks:
            while True:
                if member.eof:
                    if not (chunk := chunk.lstrip(b"\0")):
                        break
                    member = isal_zlib.decompressobj(_GZIP_WINDOW_BITS)
                yield (text := member.decompress(chunk, CHUNK_BYTES))
                chunk = member.unused_data if member.eof else member.unconsumed_tail
                if not (chunk or text):
                    break
    except isal_zlib.error:  # type: ignore[misc]
        raise InputError(f"{path}: the gzip data is corrupt; copy the file again.") from None
    if not member.eof:
        raise InputError(f"{path}: the gzip data is truncated; copy the file again.")


def _wide_encoding(head: bytes) -> str | None:
    """Return the UTF-16 or UTF-32 encoding that a file's first bytes show, or None."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero beside each of the first few ASCII characters.
    even, odd = head[0:8:2], head[1:8:2]
    if odd == bytes(4) and all(even):
        return "utf-16-le"
    if even == bytes(4) and odd and all(odd):
        return "utf-16-be"
    return None


def _transcode(path: Path, chunks: Iterable[bytes], encoding: str) -> Iterator[bytes]:
    """Yield the chunks converted from `encoding` to UTF-8."""
    try:
        for text in codecs.iterdecode(chunks, encoding):
            yield text.encode()
    except UnicodeError as error:
        raise InputError(
            f"{path}: begins as {encoding.upper()} text but is damaged or truncated; "
            "save it again as UTF-8."
        ) from error


def _with_line_feeds(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Yield the chunks with every line ending turned into a line feed.

    CR CR LF is one ending: Windows produces it when CR LF is written in text mode.
    """
    held = b""
    for chunk in chunks:
        text, held = held + chunk, b""
        if b"\r" in text:
            end = len(text.removesuffix(b"\r").removesuffix(b"\r"))
            text, held = text[:end], text[end:]
            without_crlf = text.replace(b"\r\n", b"\n")
            text = _RETURNS.sub(b"\n", text) if b"\r" in without_crlf else without_crlf
        yield text
    yield b"\n" * len(held)
