"""Joining each locus with its introns and VCF records, for events, exports and reports."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import pyarrow as pa

_Row = dict[str, Any]
_OF_AN_INTRON = ("intron_start", "intron_end", "donor_score", "acceptor_score")
EVIDENCE_SEPARATOR = "; "


def full_loci(loci: pa.Table, tables: Mapping[str, pa.Table]) -> list[_Row]:
    """Return the rows of `loci` or `novel_peptides`, each with three lists in forward order.

    `introns` and `variants` are its rows of `locus_introns` and `locus_variants` in `tables`.
    `blocks` are the start and end of its part in each exon, from 1 and inclusive. A search of an
    earlier release has neither view, and its one intron is in the locus's own row.
    """
    introns = _by_locus(tables.get("locus_introns"), "intron_start")
    variants = _by_locus(tables.get("locus_variants"), "position")
    rows = loci.to_pylist()
    for row in rows:
        key = row["sequence"], row["locus"]
        row["introns"] = introns.get(key) or _own_intron(row)
        row["variants"] = variants.get(key, [])
        row["blocks"] = _blocks(row)
    return rows


def evidence_of(loci: Iterable[_Row]) -> list[str]:
    """Return the distinct items of the loci's `evidence`, such as `SJ.out.tab (12 reads)`."""
    texts = (locus["evidence"] for locus in loci if locus["evidence"])
    return list(dict.fromkeys(item for text in texts for item in text.split(EVIDENCE_SEPARATOR)))


def joined_evidence(loci: Iterable[_Row]) -> str | None:
    """Return the evidence of several loci as one text, or None if they have none."""
    return EVIDENCE_SEPARATOR.join(evidence_of(loci)) or None


def _by_locus(table: pa.Table | None, order: str) -> dict[tuple[str, int], list[_Row]]:
    found = defaultdict(list)
    for row in [] if table is None else table.sort_by(order).to_pylist():
        found[row["sequence"], row["locus"]].append(row)
    return found


def _own_intron(locus: _Row) -> list[_Row]:
    if locus["intron_start"] is None:
        return []
    return [{name: locus[name] for name in ("contig", *_OF_AN_INTRON)}]


def _blocks(locus: _Row) -> list[tuple[int, int]]:
    """Return a locus's parts between its introns. There is at least one, and none is empty."""
    starts = [locus["start_pos"], *(intron["intron_end"] + 1 for intron in locus["introns"])]
    ends = [*(intron["intron_start"] - 1 for intron in locus["introns"]), locus["end_pos"]]
    blocks = [(start, end) for start, end in zip(starts, ends, strict=True) if start <= end]
    # A peptide inside an insertion has no base of the genome to itself.
    return blocks or [(starts[0], starts[0])]
