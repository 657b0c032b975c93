"""Writing XML incrementally, with all text escaped."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

from lxml import etree

Element = Any

_ILLEGAL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
"""Characters that XML 1.0 cannot hold even as a reference. lxml escapes the others."""


def element(tag: str, /, *children: Element | str | None, **attributes: object) -> Element:
    """Return an element. Children and attributes that are None are left out."""
    made = etree.Element(tag, _attributes(attributes))
    for child in children:
        if isinstance(child, str):
            made.text = _text(child)
        elif child is not None:
            made.append(child)
    return made


class Document:
    """An XML file that is being written.

    Its elements are made without a namespace: in the file they inherit the root's.
    """

    def __init__(self, stream: Any) -> None:
        self._stream = stream

    @contextmanager
    def within(self, tag: str, /, **attributes: object) -> Iterator[None]:
        """Open an element, and close it when the block ends."""
        with self._stream.element(tag, _attributes(attributes)):
            self._stream.write("\n")
            yield
        self._stream.write("\n")

    def write(self, elements: Iterable[Element]) -> None:
        """Write whole elements into the element that is open."""
        # Some readers of these formats expect one tag on each line.
        for each in elements:
            self._stream.write(each, pretty_print=True)


@contextmanager
def document(file: BinaryIO, root: str, namespace: str, **attributes: object) -> Iterator[Document]:
    """Yield a document with its root element open."""
    with etree.xmlfile(file, encoding="UTF-8") as stream:
        stream.write_declaration()
        with stream.element(f"{{{namespace}}}{root}", _attributes(attributes), {None: namespace}):
            stream.write("\n")
            yield Document(stream)
    file.write(b"\n")


def _attributes(values: dict[str, object]) -> dict[str, str]:
    return {name: _text(value) for name, value in values.items() if value is not None}


def _text(value: object) -> str:
    if isinstance(value, str):
        return value if value.isprintable() else _ILLEGAL.sub("\N{REPLACEMENT CHARACTER}", value)
    if isinstance(value, float):
        return f"{value:.12g}"
    return str(value).lower() if isinstance(value, bool) else str(value)
