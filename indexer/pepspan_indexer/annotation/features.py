"""Assembling features into transcripts, as NCBI, Ensembl, Prokka, TAIR and others write them."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple
from urllib.parse import unquote

from pepspan_indexer.annotation.cds_marks import (
    RECODING_FEATURES,
    cds_part,
    is_trans_spliced,
    recoded_codons,
)
from pepspan_indexer.annotation.gff import PROKARYOTIC_SOURCES, GffFeature
from pepspan_indexer.annotation.transcripts import (
    Biotype,
    CdsMarks,
    ParsedAnnotation,
    Span,
    StartMark,
    Transcript,
    merged_spans,
    without_type,
)

_EXON_PARTS = re.compile(r"(pseudogenic_|noncoding_)?exon|.*utr")
_GENE = re.compile(r"(.*_)?(pseudo)?gene")
_TRANSCRIPT = re.compile(r"\w*(rna|transcript|gene_segment|mrna_te_gene)")
_BIOTYPE_KEYS = ("biotype", "gene_biotype", "transcript_biotype", "gene_type", "transcript_type")


class _Node(NamedTuple):
    """A feature with its parsed attributes."""

    feature: GffFeature
    attributes: dict[str, str]


_Key = tuple[str, str]
"""A contig and an identifier."""
_CdsKey = tuple[str, str, str, str]
"""A contig, a parent, a strand and a protein."""


@dataclass
class _Signals:
    """The features that say how the CDS of transcripts are translated."""

    recoded: defaultdict[_Key, dict[int, str]] = field(default_factory=lambda: defaultdict(dict))
    with_start: set[_Key] = field(default_factory=set)
    sources_of_codons: set[str] = field(default_factory=set)
    """The values of the source column that have lines for start or stop codons."""
    circles: set[str] = field(default_factory=set)

    def add(self, node: _Node) -> None:
        """Record a start codon or a recoded stop."""
        feature = node.feature
        for key in ((feature.contig, parent) for parent in _parents(node)):
            if feature.kind in RECODING_FEATURES:
                self.recoded[key][feature.start] = RECODING_FEATURES[feature.kind]
            else:
                self.with_start.add(key)

    def marks(self, key: _Key, parts: Sequence[_Node], ancestors: Sequence[_Node]) -> CdsMarks:
        """Return what these features and its own lines say about a CDS."""
        first, own = parts[0], [each.attributes for each in (parts[0], *ancestors[:1])]
        recoded = dict(self.recoded.get((key[0], first.attributes.get("id", "")), {}))
        recoded |= self.recoded.get(key, {})
        for part in (each for each in parts if "transl_except" in each.attributes):
            recoded |= recoded_codons(part.attributes)
        lines = (cds_part(*each) for each in parts)
        return CdsMarks(
            list({each[:4]: each for each in lines}.values()),
            recoded,
            self._start(key, parts, ancestors),
            any(map(is_trans_spliced, own)),
            key[0] in self.circles,
            "editing" in first.attributes.get("exception", ""),
            first.feature.source.lower().startswith(PROKARYOTIC_SOURCES),
        )

    def _start(self, key: _Key, parts: Sequence[_Node], ancestors: Sequence[_Node]) -> StartMark:
        """Return what is known of a CDS's start codon."""
        tags = (each.attributes.get("tag", "") for each in (parts[0], *ancestors[:1]))
        if any("cds_start_NF" in each for each in tags):
            return StartMark.ABSENT
        if key in self.with_start:
            return StartMark.GIVEN
        # NCBI's GTF does not say which end of a CDS is missing, but then lacks its codon.
        if parts[0].attributes.get("partial") == "true" and not any(
            each.attributes.keys() & {"start_range", "end_range"} for each in parts
        ):
            return StartMark.ABSENT
        if parts[0].feature.source in self.sources_of_codons:
            return StartMark.DOUBTFUL
        # Ensembl's GFF3 shows a spliced CDS without a start only by its lack of a 5' UTR.
        if key[1].startswith("transcript:") and ancestors and len(parts) > 1:
            rna = ancestors[0].feature
            if any(f.start == rna.start if f.strand == "+" else f.end == rna.end for f, _ in parts):
                return StartMark.DOUBTFUL
        return StartMark.UNSTATED


def assemble(features: Iterable[GffFeature]) -> ParsedAnnotation:
    """Group the CDS, exon, transcript and gene features into transcripts."""
    nodes: dict[_Key, _Node] = {}
    exons: defaultdict[_Key, list[Span]] = defaultdict(list)
    coding: defaultdict[_CdsKey, list[_Node]] = defaultdict(list)
    other_names: defaultdict[str, set[str]] = defaultdict(set)
    signals, compartments = _Signals(), dict[str, str]()
    for feature in features:
        contig, kind = feature.contig, feature.kind
        if feature.is_circular_contig:
            signals.circles.add(contig)
        if kind in ("start_codon", "stop_codon"):
            signals.sources_of_codons.add(feature.source)
        if kind in RECODING_FEATURES or kind == "start_codon":
            signals.add(_Node(feature, feature.attribute_map()))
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
            compartments.setdefault(contig, named.get("genome", ""))
    # WormBase lists withdrawn and predicted genes beside its own.
    curated = {key: parts for key, parts in coding.items() if parts[0].feature.source == "WormBase"}
    transcripts = list(_transcripts(nodes, exons, _joined(curated or coding, nodes), signals))
    return ParsedAnnotation(transcripts, dict(other_names), compartments)


def _joined(
    coding: Mapping[_CdsKey, list[_Node]], nodes: Mapping[_Key, _Node]
) -> dict[_CdsKey, list[_Node]]:
    """Join the groups of CDS lines that make one protein from several strands or contigs."""
    joined: dict[_CdsKey, list[_Node]] = {}
    earlier: dict[tuple[str, ...], _CdsKey] = {}
    for key, parts in coding.items():
        contig, parent, _, protein = key
        is_marked = is_trans_spliced(parts[0].attributes)
        first = earlier.setdefault(("" if is_marked else contig, parent, protein), key)
        both = sorted([*joined.get(first, ()), *parts], key=lambda each: each.feature.line)
        is_numbered = first != key and any(
            len({each.attributes.get(name) for each in both} - {None}) == len(both)
            for name in ("part", "exon_number")
        )
        node = nodes.get((contig, parent))
        is_one_rna = bool(node and _TRANSCRIPT.fullmatch(node.feature.kind))
        has_one_id = len({each.attributes.get("id") or each.feature.line for each in both}) == 1
        is_unnumbered = "exon_number" not in parts[0].attributes
        if is_numbered or is_marked or has_one_id or (is_one_rna and is_unnumbered):
            joined[first] = both
        else:
            joined[key] = parts
    return joined


def _by_identifier(parts: list[_Node]) -> list[list[_Node]]:
    """Divide the CDS lines of one parent by ID, if an ID on several lines shows that it is a CDS's.

    Other files give each line an ID of its own.
    """
    groups = defaultdict[str, list[_Node]](list)
    for part in parts:
        groups[part.attributes.get("id", "")].append(part)
    has_lines = any(len({each.feature.start for each in own}) > 1 for own in groups.values())
    return list(groups.values()) if has_lines and "" not in groups else [parts]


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
    coding: dict[_CdsKey, list[_Node]],
    signals: _Signals,
) -> Iterator[Transcript]:
    """Yield a transcript for each group of CDS, then for each childless transcript or gene."""

    def lineage(key: _Key) -> list[_Node]:
        """Return the transcript's node and its gene's, as far as the file has them."""
        if (node := nodes.get(key)) is None:
            return []
        gene = _gene_of(key, node)
        return [node, nodes[gene]] if gene in nodes and gene != key else [node]

    for (contig, parent, _, _), lines in coding.items():
        ancestors = lineage((contig, parent))
        for listed in (groups := _by_identifier(lines)):
            own = [each for each in listed if each.feature.contig == contig] or listed
            parts = sorted(own, key=lambda part: part.feature.start)
            cds = sorted({(part.feature.start, part.feature.end) for part in parts})
            spans = exons.get((contig, parent)) or _exons_from_cds(cds, ancestors)
            each = _make_transcript(parent, [parts[0], *ancestors], merged_spans([*spans, *cds]))
            each.strand, each.cds = parts[0].feature.strand, cds
            each.phase = parts[0 if each.strand == "+" else -1].feature.phase
            each.marks = signals.marks((contig, parent), listed, ancestors)
            each.has_selenocysteine |= "U" in each.marks.recoded.values()
            if len(groups) > 1 and "protein_id" not in parts[0].attributes:
                each.protein = "_".join(without_type(unquote(parts[0].attributes["id"])).split())
            if each.biotype is Biotype.NONCODING:
                each.biotype = Biotype.CODING
            yield each

    has_children = {(p.feature.contig, key[1]) for key, parts in coding.items() for p in parts}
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
    ends = ((parent.start, cds[0][1]), (cds[-1][0], parent.end))
    return [*cds, *(span for span in ends if span[0] <= span[1])]


def _make_transcript(identifier: str, nodes: list[_Node], exons: list[Span]) -> Transcript:
    """Return a transcript without a CDS, named and described by the attributes of `nodes`.

    They run from the most specific feature to the gene, and the first with an attribute gives it.
    """
    known = {key: unquote(v) for node in reversed(nodes) for key, v in node.attributes.items() if v}
    top, feature = nodes[-1].attributes, nodes[0].feature
    name = known.get("transcript_id") or without_type(unquote(identifier))
    gene = _first(known, "locus_tag", "gene_id") or _first(top, "parent", "id").split(",")[0]
    words = [node.feature.kind for node in nodes] + [known.get(key, "") for key in _BIOTYPE_KEYS]
    is_marked = known.get("pseudo", "").lower() == "true" or "pseudogene" in known
    is_pseudo = is_marked or any("pseudo" in word for word in words)
    return Transcript(
        name=name,
        gene=without_type(unquote(gene)) or name,
        contig=feature.contig,
        strand=feature.strand,
        biotype=Biotype.PSEUDOGENE if is_pseudo else Biotype.NONCODING,
        exons=exons,
        protein="_".join((known.get("protein_id") or name).split()),
        description=" ".join(_first(known, "product", "description", "gene_name", "gene").split()),
        genetic_code=known.get("transl_table", ""),
        has_selenocysteine="aa:Sec" in known.get("transl_except", "")
        or "seleno" in known.get("tag", "").split(","),
    )
