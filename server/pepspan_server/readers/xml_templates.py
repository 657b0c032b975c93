"""Recognises XML elements that differ from an earlier one only in some of their values.

A converter writes all spectra in a handful of shapes, and building a tree for each takes most of
the time of reading. Once lxml has accepted an element, its text with placeholders for the values is
a template. Text that fits a template has that structure too, and all else goes to lxml.
"""

import re
from collections.abc import Iterable, Iterator
from operator import itemgetter

from lxml import etree

from pepspan_server.readers.xml_stream import Element

_PLACEHOLDER = "\ue000"
_NEEDS_A_PARSER = re.compile(r"[\x00-\x1f<]")
_LONGEST_PIECE = 8 << 20


def cut_after(chunks: Iterable[bytes], ending: bytes) -> Iterator[bytes]:
    """Regroup chunks into pieces that end with `ending`, except for long stretches without it."""
    held, size = list[bytes](), 0
    for chunk in chunks:
        start = 0
        if held and (end := (held[-1][1 - len(ending) :] + chunk[: len(ending)]).find(ending)) >= 0:
            start = end + len(ending) - min(len(held[-1]), len(ending) - 1)
            yield b"".join([*held, chunk[:start]])
            held, size = [], 0
        while (end := chunk.find(ending, start)) >= 0:
            yield b"".join([*held, chunk[start : (start := end + len(ending))]])
            held, size = [], 0
        held.append(chunk[start:])
        if (size := size + len(held[-1])) > _LONGEST_PIECE:
            yield b"".join(held)
            held, size = [], 0
    yield b"".join(held)


def cut_at_quotes(text: bytes) -> list[str]:
    """Return markup and attribute values in turn; nothing if the text needs decoding."""
    return text.decode().split('"') if text.isascii() and b"&" not in text else []


class XmlTemplate:
    """An element's text with placeholders for some `attributes` and the content of `name` tags."""

    def __init__(self, parts: list[str], attributes: Iterable[str], name: str) -> None:
        self._size, names = len(parts), tuple(f" {each}=" for each in attributes)
        self._values = [at for at in range(1, len(parts), 2) if parts[at - 1].endswith(names)]
        self._contents: list[tuple[int, str, str]] = []
        marked = [
            f"{_PLACEHOLDER}{at}" if at in self._values else part for at, part in enumerate(parts)
        ]
        for at in range(0, len(parts), 2):
            before, opening, rest = parts[at].partition(f"<{name}>")
            _, closing, after = rest.partition(f"</{name}>")
            if closing:
                self._contents.append((at, before + opening, closing + after))
                marked[at] = f"{before}{opening}{_PLACEHOLDER}{at}{closing}{after}"
        holes = {*self._values, *(at for at, _, _ in self._contents)}
        self._fixed_of = itemgetter(*(at for at in range(len(parts)) if at not in holes), 0)
        self._fixed = self._fixed_of(parts)
        self._placeholders = [
            f"{_PLACEHOLDER}{at}" for at in (*self._values, *(c[0] for c in self._contents))
        ]
        self._marked = '"'.join(marked)
        self.lines = self._marked.count("\n")

    def marked_element(self) -> Element | None:
        """Return the element with its placeholders, or None if it cannot serve as a template."""
        if any(sign in self._marked for sign in ("'", "<!", "<?")):
            return None
        try:
            element = etree.fromstring(self._marked)
        except etree.XMLSyntaxError:
            return None
        # A quote in an element's text would have put a placeholder where no value is.
        held = [value for each in element.iter() for value in (*each.attrib.values(), each.text)]
        return element if set(self._placeholders) <= set(held) else None

    def fill(self, parts: list[str]) -> dict[str, str] | None:
        """Return the value of each placeholder, or None if the parts do not fit."""
        if len(parts) != self._size or self._fixed_of(parts) != self._fixed:
            return None
        values = [parts[at] for at in self._values]
        if _NEEDS_A_PARSER.search("".join(values)):
            return None
        for at, before, after in self._contents:
            content = (part := parts[at])[len(before) : -len(after)]
            is_framed = part.startswith(before) and part.endswith(after, len(before))
            if not is_framed or "<" in content or ">" in content or "\n" in content:
                return None
            values.append(content)
        return dict(zip(self._placeholders, values, strict=True))
