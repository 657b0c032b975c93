"""The introns of spliced loci: their scores and evidence, and the choice among a peptide's loci."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from math import exp, prod

import numpy as np

from pepspan_engine.runtime.arrays import Floats, Ints
from pepspan_engine.runtime.jit import kernel
from pepspan_engine.search_space.budget import Origin
from pepspan_engine.splicing.site_scores import UNITS_PER_NAT, site_score
from pepspan_indexer.annotation.transcripts import Span
from pepspan_indexer.genome.halves import Strands
from pepspan_indexer.graph.odds import flank_log_odds, site_log_odds
from pepspan_indexer.graph.paths import IntronEvidence, find_introns
from pepspan_indexer.index import Index
from pepspan_server.results.locus_views import IntronFacts, Locus

_LEAST_SHARE_OF_THE_BEST = 0.05
_AB_INITIO = IntronEvidence("ab initio", {})
_ANNOTATED_READS = 1000
"""An annotated intron counts as so many reads."""


def with_likely_introns(
    loci: Sequence[Locus], origins: Sequence[Origin], index: Index
) -> list[Locus]:
    """Return the loci with the facts of their introns, each peptide's in order of probability.

    Unspliced loci come first, unless the peptide's origin is spliced. With a splice model, unlikely
    ab initio introns are left out. The graph's paths are all kept.
    """
    spans = sorted({span for locus in loci for span in locus.introns})
    facts = dict(zip(spans, _facts(spans, index), strict=True))
    ends = np.array([each[1:3] for each in loci], np.int64).reshape(-1, 2)
    rows = [number for number, each in enumerate(loci) if each.is_in_graph and each.introns]
    flanks = np.zeros(len(loci))
    flanks[rows] = flank_log_odds(index.spaces[Origin.GENOME].residues, *ends[rows].T)
    loci = [each._replace(facts=tuple(map(facts.__getitem__, each.introns))) for each in loci]
    weights, kept = map(_odds, loci, flanks.tolist()), []
    for peptide, group in groupby(zip(loci, weights, strict=True), lambda pair: pair[0].peptide):
        own, odds = zip(*group, strict=True)
        weighed = (
            each._replace(probability=weight / sum(odds)) if weight else each
            for each, weight in zip(own, odds, strict=True)
            if each.is_in_graph or not 0 < weight < _LEAST_SHARE_OF_THE_BEST * max(odds)
        )
        by_probability = sorted(weighed, key=lambda each: -(each.probability or 0))
        is_spliced = origins[peptide] is Origin.SPLICED
        kept += sorted(by_probability, key=lambda each: bool(each.introns) != is_spliced)
    return kept


def _facts(spans: Sequence[Span], index: Index) -> Iterator[IntronFacts]:
    """Yield the facts of each intron. Without a splice model the consensus weighs its sites."""
    evidence, introns = find_introns(index, spans), np.array(spans, np.int64).reshape(-1, 2)
    if index.splice_model and index.strands and spans:
        rows = [(d, a, d + a, size) for d, a, size in _scores(index.strands, introns).tolist()]
    else:
        rows = [
            (None, None, each, None) for each in site_log_odds(index.bases, *introns.T).tolist()
        ]
    for span, row in zip(spans, rows, strict=True):
        yield IntronFacts(*row, evidence.get(span, _AB_INITIO))


def _odds(locus: Locus, flanks: float) -> float:
    """Return the odds of a locus's introns against those of the peptide's other loci, or 0 if none.

    In the graph they grow with the reads and with the open frames on both sides of the peptide, and
    fall with the length as the numbers of real introns do.
    """
    if not locus.introns:
        return 0
    sites, length_score = sum(each.site_odds for each in locus.facts), locus.facts[0].length_score
    if not locus.is_in_graph:
        return 0 if length_score is None else exp(sites + length_score)
    reads = (
        sum(each or 1 for each in own.evidence.reads.values())
        + _ANNOTATED_READS * own.evidence.is_annotated
        for own in locus.facts
    )
    return exp(sites + flanks) * prod(reads) / prod(end - start for start, end in locus.introns)


@kernel
def _scores(strands: Strands, introns: Ints) -> Floats:
    """Return the scores of each intron's donor, acceptor and length, in nats."""
    scores, by_length = np.zeros((len(introns), 3)), strands.scorer.length_score
    for row in range(len(introns)):
        for side in range(2):
            scores[row, side] = site_score(strands.scorer, strands.bases, side, introns[row, side])
        scores[row, 2] = by_length[min(introns[row, 1] - introns[row, 0], len(by_length) - 1)]
    return scores / UNITS_PER_NAT
