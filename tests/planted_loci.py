"""A stored search whose loci are made up: across several introns, and with VCF records.

The same gene lies on the forward strand of one contig and on the reverse strand of another. Its
positions here count from 1 along the gene's own strand.
"""

from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

import pepspan
from pepspan.demo.simulation import reverse_complement
from pepspan_engine.chemistry.genetic_code import CODONS
from pepspan_engine.chemistry.lookup_tables import codon_table
from pepspan_indexer.index import Index
from pepspan_server.results.events.tables import genome_tables
from pepspan_server.store.hit_store import Hits, Store
from pepspan_server.store.schema import make_table
from pepspan_server.store.stored_search import StoredSearch
from tests.builders import write_fasta

CONTIGS, LENGTH = {"+": "forward", "-": "reverse"}, 2400
TRANSCRIPTS = {
    "long": [(301, 391), (492, 504), (605, 695), (796, 885)],
    "short": [(606, 695), (802, 885)],
}
AWKWARD_FILE = "=é,group=<b>&\t" + "x" * 500
_RESIDUES = dict(zip(CODONS, codon_table(1).tobytes().decode(), strict=True))


class Change(NamedTuple):
    first: int
    last: int
    alt: str
    consequence: str
    variant_id: str | None = None


class Case(NamedTuple):
    event_type: str | None
    blocks: list[tuple[int, int]]
    kinds: tuple[str, ...] = ()
    change: Change | None = None
    evidence: str | None = None


def _called(event_type, blocks, *change, kinds=()):
    change = Change(*change)
    evidence = f"calls.vcf ({change.variant_id})" if change.variant_id else "calls.vcf"
    return Case(event_type, blocks, kinds, change, evidence)


_ANNOTATED, _SKIPPING = ("annotated", "annotated"), ("annotated", "exon skipping")
CASES = {
    "annotated": Case(None, [(382, 391), (492, 504), (605, 614)], _ANNOTATED),
    "microexon": Case(
        "novel exon",
        [(684, 695), (730, 741), (796, 807)],
        ("listed", "listed"),
        evidence="SJ.out.tab (12 reads); second run.bed (7 reads)",
    ),
    "skipping": Case("exon skipping", [(382, 391), (492, 504), (796, 805)], _SKIPPING),
    "skipping between isoforms": Case("exon skipping", [(382, 391), (802, 821)], _SKIPPING[1:]),
    "ab initio": Case("novel junction", [(361, 375), (609, 623)], ("ab initio",)),
    "awkward": Case("novel junction", [(331, 345), (639, 653)], ("listed",), None, AWKWARD_FILE),
    "substitution": _called(
        "variant",
        [(379, 391), (492, 504), (605, 614)],
        *(495, 495, "T", "substitution", "rs1"),
        kinds=_ANNOTATED,
    ),
    "skipping with a substitution": _called(
        "exon skipping",
        [(379, 391), (796, 815)],
        *(383, 383, "T", "substitution", "rs2"),
        kinds=_SKIPPING[1:],
    ),
    "deletion": _called("variant", [(310, 345)], 322, 324, "", "deletion", "rs3"),
    "insertion": _called("variant", [(823, 852)], 835, 834, "TTC", "insertion", "rs4"),
    "frameshift": _called("variant", [(652, 681)], 620, 620, "", "frameshift"),
    "stop lost": _called("stop read-through", [(889, 918)], 883, 883, "C", "stop lost", "rs5"),
    "cleavage site": _called("variant", [(349, 378)], 347, 347, "T", "substitution", "rs6"),
    "between genes": _called("novel gene", [(2200, 2229)], 2210, 2210, "T", "substitution", "rs7"),
}


def translated(dna):
    return "".join(_RESIDUES[dna[at : at + 3]] for at in range(0, len(dna) - 2, 3))


def forward(strand, first, last):
    return (first, last) if strand == "+" else (LENGTH + 1 - last, LENGTH + 1 - first)


def _peptide(dna, case):
    bases = ["", *dna]
    if change := case.change:
        bases[change.first : change.last + 1] = [""] * (change.last + 1 - change.first)
        bases[change.first] = change.alt + bases[change.first]
    return translated("".join("".join(bases[first : last + 1]) for first, last in case.blocks))


def _record(contig, strand, change):
    """Return a change as a VCF has it: on the forward strand, an indel with the base before it."""
    first, last = forward(strand, change.first, change.last)
    alt = change.alt if strand == "+" else reverse_complement(change.alt)
    if len(alt) != last + 1 - first:
        first, alt = first - 1, contig[first - 2] + alt
    record = {"position": first, "ref": contig[first - 1 : last], "alt": alt, "file": "calls.vcf"}
    return change._asdict() | record


def _rows(dna, strand, case, psm):
    """Yield each view that a case has a row in, with that row."""
    sequence = _peptide(dna, case)
    key = {"sequence": sequence, "locus": 1, "contig": CONTIGS[strand], "strand": strand}
    blocks = sorted(forward(strand, *block) for block in case.blocks)
    introns = [{"intron_start": a[1] + 1, "intron_end": b[0] - 1} for a, b in pairwise(blocks)]
    in_reading_order = introns[:: 1 if strand == "+" else -1]
    for number, (intron, kind) in enumerate(zip(in_reading_order, case.kinds, strict=True), 1):
        support = {"files": "SJ.out.tab", "reads": 12} if kind == "listed" else {}
        yield "locus_introns", key | intron | support | {"intron_number": number, "kind": kind}
    locus = {"start_pos": blocks[0][0], "end_pos": blocks[-1][1], "evidence": case.evidence}
    if case.change:
        contig = dna if strand == "+" else reverse_complement(dna)
        yield "locus_variants", key | _record(contig, strand, case.change)
        if case.change.consequence == "substitution":
            pairs = enumerate(zip(_peptide(dna, case._replace(change=None)), sequence, strict=True))
            locus["substitution"] = next((f"{a}{n + 1}{b}" for n, (a, b) in pairs if a != b), None)
    yield "loci", key | locus | (introns[0] if introns else {})
    origin = "variant" if case.change else "spliced"
    ranges = ",".join(f"{first}-{last}" for first, last in blocks)
    hit = psm | dict.fromkeys(("sequence", "proforma", "localised"), sequence)
    hit |= {"origin": origin, "search_class": f"{origin} listed", "proteins": None}
    hit |= {"is_decoy": False, "q_value": 0.0, "pep": 0.001, "psm_count": 1}
    yield "psms", hit | {"loci": f"{CONTIGS[strand]}:{strand}:{ranges}"}
    yield "peptides", hit


def plant_loci(folder):
    """Return the search, its contigs, and its peptides by the name of their case and strand."""
    old = StoredSearch.find(Path(__file__).parent / "fixtures/format-1/annotated/store")
    random, psms = np.random.default_rng(5), iter(old.psms.to_pylist())
    rows = {view: [] for view in ("psms", "peptides", "loci", "locus_introns", "locus_variants")}
    contigs, lines, peptides = {}, [], {}
    for strand, name in CONTIGS.items():
        # Without T, no frame of the gene's strand has a stop but the two that are put in.
        dna = "".join(random.choice(list("ACG"), LENGTH))
        dna = f"{dna[:300]}ATG{dna[303:882]}TAA{dna[885:1200]}TAA{dna[1203:]}"
        contigs[name] = dna if strand == "+" else reverse_complement(dna)
        for transcript, exons in TRANSCRIPTS.items():
            names, read = f'gene_id "{name}"; transcript_id "{name}.{transcript}";', 0
            for first, last in exons:
                place = "\t".join(map(str, forward(strand, first, last)))
                lines.append(f"{name}\tx\tCDS\t{place}\t.\t{strand}\t{-read % 3}\t{names}\n")
                read += last + 1 - first
        for label, case in CASES.items():
            peptides[label, strand] = _peptide(dna, case)
            for view, row in _rows(dna, strand, case, next(psms)):
                rows[view].append(row)
    (annotation := folder / "genes.gtf").write_text("".join(lines))
    genome = write_fasta(folder / "g.fa", **contigs)
    index = pepspan.index(folder / "index", genome=genome, annotation=annotation, max_intron=0)
    tables = {v: pa.Table.from_pylist(own, make_table(v, None).schema) for v, own in rows.items()}
    with ThreadPoolExecutor(1) as pool:
        tables |= genome_tables(tables, 0.01, Index(index), pool)
    tables |= {view: old.read(view) for view in ("runs", "spectra")}
    search_id = Store(folder / "store").commit(Hits(old.settings, "made up", 0.01, tables))
    result = pepspan.SearchResult(folder / "store", search_id)
    return SimpleNamespace(result=result, genome=genome, contigs=contigs, peptides=peptides)
