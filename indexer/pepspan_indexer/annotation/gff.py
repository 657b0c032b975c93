"""Parsing GFF3 and GTF files. The format is detected line by line."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from pepspan_engine.runtime.progress import Progress
from pepspan_indexer.support.text_files import line_error, numbered_lines, quote, read_chunks

_GTF_ATTRIBUTE = re.compile(r'(?<![\w.-])([\w.-]++) ++(?:"([^"]*)"|([^\s;]+))')
_IS_GTF = re.compile(r"\s*[\w.-]+ +[^=\s]")
_LAST_POSITION = 10**11
_STRANDS = ("+", "-", ".", "?")
_FASTA_STARTS = ("##FASTA", ">")


class GffFeature(NamedTuple):
    """One line of a GFF3 or GTF file."""

    contig: str
    source: str
    kind: str
    """The feature type, in lower case."""
    start: int
    """The first base, counted from 1. `end` is inclusive."""
    end: int
    strand: str
    phase: int
    attributes: str
    line: int
    """The line number, counted from 1."""

    def attribute_map(self) -> dict[str, str]:
        """Return the attributes under lower-case keys. Those of GFF3 are still escaped."""
        if _IS_GTF.match(self.attributes):
            found = {k.lower(): a or b for k, a, b in _GTF_ATTRIBUTE.findall(self.attributes)}
            # Older files of NCBI give all genes of a prokaryote this one transcript.
            if found.get("transcript_id", "").startswith("unknown_transcript"):
                del found["transcript_id"]
            return found
        if "=" not in self.attributes:
            return {"id": self.attributes.strip(".")}
        pairs = (part.partition("=") for part in self.attributes.strip('"').split(";"))
        return {key.strip().lower(): value.strip() for key, _, value in pairs}


def read_features(
    path: Path,
    fasta: Path,
    progress: Progress,
    on_comment: Callable[[int, str], None] | None = None,
) -> Iterator[GffFeature]:
    """Yield the features. Sequences that follow them, as in Prokka's files, go to `fasta`.

    `on_comment` is called with the number and the text of each comment line.
    """
    # The length of lines is not limited, because those sequences may be unwrapped.
    lines = numbered_lines(read_chunks(path, progress))
    for number, text in lines:
        if text.startswith(_FASTA_STARTS):
            with fasta.open("w", encoding="utf-8") as file:
                file.write(f"{text}\n" * text.startswith(">"))
                file.writelines(f"{rest}\n" for _, rest in lines)
        elif text.strip() and not text.lstrip().startswith(("#", '"#', "track ", "browser ")):
            yield _parse_feature(path, number, text)
        elif on_comment:
            on_comment(number, text)


def _parse_feature(path: Path, number: int, text: str) -> GffFeature:
    """Parse and check one line."""
    columns = text.split("\t", 8) if "\t" in text else text.split(None, 8)
    if len(columns) < 8:
        raise line_error(path, number, f"{quote(text)} lacks the 9 columns of GFF3 or GTF.")
    contig, source, kind, start, end, _, strand, phase = (c.strip().strip('"') for c in columns[:8])
    is_number = all(each.isdecimal() and len(each) < 12 for each in (start, end))
    if not (is_number and 0 < int(start) <= int(end) < _LAST_POSITION):
        cause = (
            f"{quote(start)} to {quote(end)} is not a range; write plain digits that count from 1, "
            "the lower end first."
        )
        raise line_error(path, number, cause)
    if kind.lower() == "cds" and not (strand in _STRANDS and phase in (".", "0", "1", "2")):
        raise line_error(path, number, "a CDS needs the strand + or -, and the phase 0, 1 or 2.")
    place = (int(start), int(end), strand, int(phase) if phase in ("1", "2") else 0)
    attributes = _without_cell_quotes("".join(columns[8:]).strip())
    return GffFeature(unquote(contig), source, kind.lower(), *place, attributes, number)


def _without_cell_quotes(text: str) -> str:
    """Undo the quoting of a cell by a spreadsheet, R or pandas, which doubles the quotes in it."""
    return text[1:-1].replace('""', '"') if text.startswith('"') and text.endswith('"') else text
