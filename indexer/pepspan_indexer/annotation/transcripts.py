"""Assembling features into transcripts, as NCBI, Ensembl, Prokka, TAIR and others write them."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple
from urllib.parse import unquote

from pepspan_indexer.annotation.gff import GffFeature

Span = tuple[int, int]
"""The start and the end of a range of bases."""

_EXON_PARTS = re.compile(r"(pseudogenic_|noncoding_)?exon|.*utr")
_GENE = re.compile(r"(.*_)?(pseudo)?gene")
_TRANSCRIPT = re.compile(r"\w*(rna|transcript|gene_segment|mrna_te_gene)")
_TYPE_PREFIX = re.compile(r"(gene|transcript|cds|rna|mrna|pseudogene)[:-]", re.IGNORECASE)
_BIOTYPE_KEYS = ("biotype", "gene_biotype", "transcript_biotype", "gene_type", "transcript_type")


class Biotype(StrEnum):
    """The class of a transcript: protein-coding, pseudogene or non-coding."""

    CODING = "coding"
    PSEUDOGENE = "pseudogene"
    NONCODING = "noncoding"


@dataclass
class Transcript:
    """An annotated transcript. Its spans count from 1, are inclusive, and ascend on the contig.

    The `repr` of the transcripts is hashed into an index's key, so renaming anything here makes
    existing indexes look different.
    """

    name: str
    gene: str
    contig: str
    strand: str
    biotype: Biotype
    exons: list[Span]
    cds: list[Span] = field(default_factory=list)
    phase: int = 0
    """The number of CDS bases before the first whole codon."""
    protein: str = ""
    """The name of its protein."""
    description: str = ""
    genetic_code: str = ""
    """The CDS's own `transl_table`, if it has one."""
    has_selenocysteine: bool = False


class ParsedAnnotation(NamedTuple):
    """The transcripts of an annotation file, and the other names that it gives its contigs."""

    transcripts: list[Transcript]
    other_names: dict[str, set[str]]
    """The aliases of each contig, as NCBI's `region` lines give them."""


class _Node(NamedTuple):
    """A feature with its parsed attributes."""

    feature: GffFeature
    attributes: dict[str, str]


_Key = tuple[str, str]
"""A contig and an identifier."""


def assemble(features: Iterable[GffFeature]) -> ParsedAnnotation:
    """Group the CDS, exon, transcript and gene features into transcripts."""
    nodes: dict[_Key, _Node] = {}
    exons: defaultdict[_Key, list[Span]] = defaultdict(list)
    coding: defaultdict[tuple[str, str, str, str], list[_Node]] = defaultdict(list)
    other_names: defaultdict[str, set[str]] = defaultdict(set)
    with_selenocysteine: set[str] = set()
    for feature in features:
        contig, kind = feature.contig, feature.kind
        if kind == "selenocysteine":
            with_selenocysteine.update(_parents(_Node(feature, feature.attribute_map())))
        elif kind == "cds" and feature.strand in ("+", "-"):
            node = _Node(feature, feature.attribute_map())
            for parent in _parents(node) or [node.attributes.get("id") or f"line{feature.line}"]:
                # Where a gene is the parent of its CDS, only their proteins tell isoforms apart.
                coding[
                    contig, parent, feature.strand, node.attributes.get("protein_id", "")
                ].append(node)
        elif _EXON_PARTS.fullmatch(kind):
            node = _Node(feature, feature.attribute_map())
            for parent in _parents(node):
                exons[contig, parent].append((feature.start, feature.end))
                if "parent" not in node.attributes:
                    nodes.setdefault((contig, parent), node)
        elif _GENE.fullmatch(kind) or _TRANSCRIPT.fullmatch(kind):
            attributes = feature.attribute_map()
            keys = ("id", "transcript_id", "gene_id", "locus_tag")
            nodes[contig, _first(attributes, *keys) or f"line{feature.line}"] = _Node(
                feature, attributes
            )
        elif kind in ("region", "chromosome") and feature.start == 1:
            named = feature.attribute_map()
            other_names[contig] |= {
                *named.get("alias", "").split(","),
                named.get("chromosome", ""),
            } - {""}
    # WormBase lists withdrawn and predicted genes beside its own.
    curated = {key: parts for key, parts in coding.items() if parts[0].feature.source == "WormBase"}
    transcripts = list(_transcripts(nodes, exons, curated or coding))
    for each in transcripts:
        each.has_selenocysteine |= each.name in with_selenocysteine
    return ParsedAnnotation(transcripts, dict(other_names))


def _parents(node: _Node) -> list[str]:
    """Return the identifiers of a feature's parents, without the protein that TAIR adds."""
    if "parent" in node.attributes:
        names = node.attributes["parent"].split(",")
        return [name for name in names if not (len(names) > 1 and name.endswith("-Protein"))]
    is_gtf = "id" not in node.attributes
    return (
        [name] if is_gtf and (name := _first(node.attributes, "transcript_id", "gene_id")) else []
    )


def _gene_of(key: _Key, node: _Node) -> _Key:
    """Return the key of the gene that a transcript belongs to."""
    return key[0], _first(node.attributes, "parent", "gene_id").split(",")[0]


def _first(attributes: dict[str, str], *keys: str) -> str:
    """Return the first non-empty value among these attributes, or an empty string."""
    return next((attributes[key] for key in keys if attributes.get(key)), "")


def _transcripts(
    nodes: dict[_Key, _Node],
    exons: dict[_Key, list[Span]],
    coding: dict[tuple[str, str, str, str], list[_Node]],
) -> Iterator[Transcript]:
    """Yield a transcript for each group of CDS, then for each childless transcript or gene."""

    def lineage(key: _Key) -> list[_Node]:
        """Return the transcript's node and its gene's, as far as the file has them."""
        if (node := nodes.get(key)) is None:
            return []
        gene = _gene_of(key, node)
        return [node, nodes[gene]] if gene in nodes and gene != key else [node]

    for (contig, parent, strand, _), parts in coding.items():
        ancestors, parts = (
            lineage((contig, parent)),
            sorted(parts, key=lambda part: part.feature.start),
        )
        cds = sorted({(part.feature.start, part.feature.end) for part in parts})
        spans = exons.get((contig, parent)) or _exons_from_cds(cds, ancestors)
        transcript = _make_transcript(parent, [parts[0], *ancestors], merged_spans([*spans, *cds]))
        transcript.strand, transcript.cds = strand, cds
        transcript.phase = parts[0 if strand == "+" else -1].feature.phase
        if transcript.biotype is Biotype.NONCODING:
            transcript.biotype = Biotype.CODING
        yield transcript

    has_children = {key[:2] for key in coding}
    for key, node in nodes.items():
        has_children |= {_gene_of(key, node)} - {key}
    has_children |= {
        (key[0], parts[0].attributes.get("gene_id", "")) for key, parts in coding.items()
    }
    for key, (feature, _) in nodes.items():
        if key not in has_children and feature.strand in ("+", "-"):
            spans = exons.get(key) or [(feature.start, feature.end)]
            yield _make_transcript(key[1], lineage(key), merged_spans(spans))


def _exons_from_cds(cds: list[Span], ancestors: list[_Node]) -> list[Span]:
    """Return the exons of a transcript that lists none: its CDS, extended to its ends as UTRs."""
    if not ancestors or not _TRANSCRIPT.fullmatch((parent := ancestors[0].feature).kind):
        return cds
    return [(parent.start, cds[0][1]), *cds, (cds[-1][0], parent.end)]


def _make_transcript(identifier: str, nodes: list[_Node], exons: list[Span]) -> Transcript:
    """Return a transcript without a CDS, named and described by the attributes of `nodes`.

    They run from the most specific feature to the gene, and the first with an attribute gives it.
    """
    known = {key: unquote(v) for node in reversed(nodes) for key, v in node.attributes.items() if v}
    top, feature = nodes[-1].attributes, nodes[0].feature
    name = known.get("transcript_id") or _TYPE_PREFIX.sub("", unquote(identifier), count=1)
    gene = _first(known, "locus_tag", "gene_id") or _first(top, "parent", "id").split(",")[0]
    words = [node.feature.kind for node in nodes] + [known.get(key, "") for key in _BIOTYPE_KEYS]
    is_pseudo = known.get("pseudo") == "true" or any("pseudo" in word for word in words)
    return Transcript(
        name=name,
        gene=_TYPE_PREFIX.sub("", unquote(gene), count=1) or name,
        contig=feature.contig,
        strand=feature.strand,
        biotype=Biotype.PSEUDOGENE if is_pseudo else Biotype.NONCODING,
        exons=exons,
        protein="_".join((known.get("protein_id") or name).split()),
        description=" ".join(_first(known, "product", "description", "gene_name", "gene").split()),
        genetic_code=known.get("transl_table", ""),
        has_selenocysteine="aa:Sec" in known.get("transl_except", ""),
    )


def merged_spans(spans: Iterable[Span]) -> list[Span]:
    """Return the spans in order, with those that overlap or touch merged."""
    merged: list[Span] = []
    for start, end in sorted(spans):
        if merged and start <= merged[-1][1] + 1:
            start, end = (last := merged.pop())[0], max(last[1], end)
        merged.append((start, end))
    return merged
