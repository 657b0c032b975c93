"""The introns of spliced loci: their scores and evidence, and the choice among a peptide's loci."""

from collections.abc import Sequence
from itertools import groupby
from math import exp, prod

import numpy as np

from pepspan_engine.runtime.arrays import Floats, Ints
from pepspan_engine.runtime.jit import kernel
from pepspan_engine.splicing.site_scores import UNITS_PER_NAT, site_score
from pepspan_indexer.genome.halves import Strands
from pepspan_indexer.graph.paths import IntronEvidence, find_introns
from pepspan_indexer.index import Index
from pepspan_server.results.locus_views import IntronFacts, Locus

_LEAST_SHARE_OF_THE_BEST = 0.05
_AB_INITIO = IntronEvidence("ab initio", {})
_ANNOTATED_READS = 1000
"""An annotated intron counts as so many reads."""


def with_likely_introns(loci: Sequence[Locus], index: Index) -> list[Locus]:
    """Return the loci with the facts of their introns, each peptide's in order of probability.

    With a splice model, unlikely ab initio introns are left out. The graph's paths are all kept.
    """
    spans = sorted({span for locus in loci for span in locus.introns})
    evidence, model = find_introns(index, spans), index.splice_model
    facts = {span: IntronFacts(None, None, 0.0, evidence.get(span, _AB_INITIO)) for span in spans}
    if model and spans:
        assert index.strands
        for span, scores in zip(
            spans, _scores(index.strands, np.array(spans)).tolist(), strict=True
        ):
            facts[span] = IntronFacts._make([*scores, facts[span].evidence])

    kept = []
    for _, group in groupby(loci, lambda locus: locus.peptide):
        own = [each._replace(facts=tuple(map(facts.__getitem__, each.introns))) for each in group]
        odds = [_odds(each) if each.introns and (model or each.is_in_graph) else 0 for each in own]
        weighed = [
            each._replace(probability=weight / sum(odds)) if weight else each
            for each, weight in zip(own, odds, strict=True)
            if each.is_in_graph or not 0 < weight < _LEAST_SHARE_OF_THE_BEST * max(odds)
        ]
        kept += sorted(weighed, key=_rank)
    return kept


def _rank(locus: Locus) -> tuple[bool, bool, float]:
    return not locus.is_in_graph, bool(locus.introns), -(locus.probability or 0)


def _odds(locus: Locus) -> float:
    """Return the odds of a locus's introns against those of the peptide's other loci.

    In the graph they grow with the reads, and fall with the length as real introns' numbers do.
    """
    sites = sum((each.donor_score or 0) + (each.acceptor_score or 0) for each in locus.facts)
    if not locus.is_in_graph:
        return exp(sites + locus.facts[0].length_score)
    reads = (
        sum(each or 1 for each in own.evidence.reads.values())
        + _ANNOTATED_READS * own.evidence.is_annotated
        for own in locus.facts
    )
    return exp(sites) * prod(reads) / prod(end - start for start, end in locus.introns)


@kernel
def _scores(strands: Strands, introns: Ints) -> Floats:
    """Return the scores of each intron's donor, acceptor and length, in nats."""
    scores, by_length = np.zeros((len(introns), 3)), strands.scorer.length_score
    for row in range(len(introns)):
        for side in range(2):
            scores[row, side] = site_score(strands.scorer, strands.bases, side, introns[row, side])
        scores[row, 2] = by_length[min(introns[row, 1] - introns[row, 0], len(by_length) - 1)]
    return scores / UNITS_PER_NAT
