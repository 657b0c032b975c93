"""Streams XML through lxml within limits of size, and turns its errors into messages for users."""

import codecs
import re
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any

from lxml import etree

from pepspan_engine.runtime.errors import InputError
from pepspan_indexer.support.text_files import as_text, line_error, quote

Element = Any
"""lxml's element, for which it ships no type."""

_FEED_BYTES = 1 << 15
"""The size of one feed: small, so that its tree is still in the processor's cache when read."""

MOST_BYTES_BETWEEN = 256 << 20
MOST_MARKUP_BETWEEN = 4_000_000
"""The most tags and attributes between two finished elements. Both limits bound the tree."""
_UNCOUNTED_BYTES = 1 << 20

_DECLARATION = re.compile(rb"""<\?xml[^>]*?encoding\s*=\s*["']([^"'>]*)""")
_WESTERN = re.compile(rb"utf-?(?:8|16|32).*|(?:us-)?ascii|iso-?8859-1|latin-?1|(?:windows-|cp)1252")
# In others, such as UTF-7, a DOCTYPE could pass unseen.
_SUPERSET_OF_ASCII = re.compile(rb"(?:iso-?8859|windows-|cp125|koi8|shift.jis|euc-|gb|big5)[\w-]*")
_UNDECODED = re.compile(r"[\udc80-\udcff]+")
_POSITION = re.compile(r"(,? line \d+|, column \d+| \(.*, line \d+\))+$")


class XmlStream:
    """A parser of a file's `chunks`, split anywhere, that yields the elements of some names."""

    def __init__(self, path: Path, chunks: Iterable[bytes], names: Iterable[str]) -> None:
        chunks = iter(chunks)
        first = next(chunks, b"").lstrip()
        self._path, self.is_utf_8 = path, _is_western(path, first)
        self.chunks = _as_utf_8(chain([first], chunks)) if self.is_utf_8 else chain([first], chunks)
        self._parser = etree.XMLPullParser(
            tag=[f"{{*}}{name}" for name in names],
            # With False, lxml would pass over an undefined entity and lose its place in the file.
            # None can be defined, because a file with a DOCTYPE never gets here.
            resolve_entities="internal",
            no_network=True,
            encoding="utf-8" if self.is_utf_8 else None,
            huge_tree=True,
            collect_ids=False,
            remove_comments=True,
            remove_pis=True,
        )
        self._line, self._size, self._markup, self._lines_left_out = 1, 0, 0, 0

    def feed(self, chunk: bytes) -> Iterator[Element]:
        """Yield each element, in any namespace, as soon as it is complete."""
        try:
            if self._lines_left_out:
                self._parser.feed(b"\n" * self._lines_left_out)
                self._lines_left_out = 0
            for start in range(0, len(chunk), _FEED_BYTES):
                self._parser.feed(piece := chunk[start : start + _FEED_BYTES])
                self._size += len(piece)
                if self._size > _UNCOUNTED_BYTES:
                    self._markup += piece.count(b"<") + piece.count(b"=")
                    _check_size(self._path, self._line, self._size, self._markup)
                for _, element in self._parser.read_events():
                    self._line, self._size, self._markup = element.sourceline, 0, 0
                    yield element
        except SyntaxError as error:
            raise _xml_error(self._path, error, at_end=False) from None

    def leave_out(self, lines: int) -> None:
        """Count the lines of an element that is not fed, so that later line numbers are right."""
        self._lines_left_out += lines

    def close(self) -> Iterator[Element]:
        """Return the last elements, and refuse a truncated file."""
        try:
            self._parser.close()
        except SyntaxError as error:
            raise _xml_error(self._path, error, at_end=True) from None
        return (element for _, element in self._parser.read_events())


def finished_elements(
    path: Path, chunks: Iterable[bytes], names: Iterable[str]
) -> Iterator[Element]:
    """Yield each element with one of the names, in any namespace, as soon as it is complete."""
    stream = XmlStream(path, chunks, names)
    for chunk in stream.chunks:
        yield from stream.feed(chunk)
    yield from stream.close()


def _is_western(path: Path, head: bytes) -> bool:
    """Return whether the file is to be read as UTF-8 or Windows-1252, and refuse unsafe encodings.

    Editors save the Western encodings as one another, and leave the declaration as it was.
    """
    name = declared[1].lower() if (declared := _DECLARATION.match(head)) else b"utf-8"
    if _WESTERN.fullmatch(name):
        return True
    if not _SUPERSET_OF_ASCII.fullmatch(name):
        raise line_error(path, 1, f"the encoding {quote(name)} is not supported; save it as UTF-8.")
    return False


def _as_utf_8(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Yield the chunks as UTF-8. Other bytes are read as Windows-1252, as in any other text."""
    held = b""
    for chunk in chunks:
        if held or not chunk.isascii():
            data = held + chunk
            text, used = codecs.utf_8_decode(data, "surrogateescape", False)
            held = data[used:]
            chunk = _UNDECODED.sub(lambda run: as_text(run[0]), text).encode()
        yield chunk
    yield held


def _check_size(path: Path, line: int, size: int, markup: int) -> None:
    if size > MOST_BYTES_BETWEEN or markup > MOST_MARKUP_BETWEEN:
        cause = (
            f"the next element is over the limit of {MOST_BYTES_BETWEEN >> 20} MiB or "
            f"{MOST_MARKUP_BETWEEN:,} tags and attributes; is the file damaged?"
        )
        raise line_error(path, line, cause)


def discard(element: Element) -> None:
    """Free an element that has been read, and the siblings before it."""
    element.clear()
    while element.getprevious() is not None:
        del element.getparent()[0]


def _xml_error(path: Path, error: SyntaxError, *, at_end: bool) -> InputError:
    """Return lxml's error as an `InputError`; `at_end` says that the input had run out."""
    if at_end:
        cause = "the XML stops before its closing tags; the file is truncated."
    else:
        cause = f"the XML is damaged ({_POSITION.sub('', ' '.join(error.msg.split()))})."
    return line_error(path, error.lineno or 1, cause)
