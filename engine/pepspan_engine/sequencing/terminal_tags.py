"""Gapped dictionaries: each peptide of a dictionary reduced to a tag at one of its termini.

A long peptide's dictionary holds billions of sequences, which differ mostly where the spectrum has
no peaks. As terminal tags such as `[1203]AGESK` they are some hundreds, and one index lookup for
each finds every indexed peptide of the full dictionary (after Jeong et al. 2011).
"""

from typing import NamedTuple

import numpy as np

from pepspan_engine.pvalues.edges import Evidence
from pepspan_engine.pvalues.generating_function import Graph, best_scores
from pepspan_engine.runtime.arrays import Bools, Bytes, Int32s, Ints
from pepspan_engine.runtime.jit import kernel, leaf
from pepspan_engine.search_space.tag_keys import END_LETTERS, tag_digit
from pepspan_engine.sequencing.spelling import Spelling
from pepspan_engine.sequencing.thresholds import (
    NO_PEPTIDE,
    best_of,
    make_graphs,
    probabilities_down_to,
)


class TagRules(NamedTuple):
    """The shape of a terminal tag: `length` residues, read inwards from a terminus."""

    length: int
    margins: tuple[int, int]
    """The residues skipped at the N- and at the C-terminus, because the enzyme decides them."""
    plain: Bytes
    """The unmodified token of each token, as in `Alphabet`."""
    most: int
    """The most tags of each terminus."""


class _TagSet(NamedTuple):
    """The set of tag keys found so far."""

    is_key: Bools
    found: Ints
    """Its size, as an array of one element."""


@kernel
def gapped_dictionary(
    evidence: Evidence, masses: Ints, spelling: Spelling, probability: float, rules: TagRules
) -> Ints:
    """Return the keys of all the dictionary's tags at one terminus, preferring the C-terminus.

    If both termini have `rules.most` tags or more, return the best-scoring ones of both.
    """
    graphs = make_graphs(evidence, masses, spelling.peptides)
    best = best_of(graphs, spelling.peptides)
    if best < NO_PEPTIDE:
        return np.zeros(0, np.int64)
    lowest = best + 1 - len(probabilities_down_to(graphs, spelling.peptides, best, probability))
    is_key = np.zeros(END_LETTERS**rules.length, np.bool_)
    for side in (1, 0):
        keys = tag_keys(graphs, spelling, best, lowest, rules, side)
        if len(keys) < rules.most:
            return keys
        for key in keys:
            is_key[key] = True
    return np.flatnonzero(is_key)


@kernel
def tag_keys(
    graphs: list[Graph], spelling: Spelling, best: int, lowest: int, rules: TagRules, side: int
) -> Ints:
    """Return the keys of the N-terminal (side 0) or C-terminal tags of paths that reach `lowest`.

    The threshold is lowered in steps, so the best ones are kept if there are more than
    `rules.most`.
    """
    seen = _TagSet(np.zeros(END_LETTERS**rules.length, np.bool_), np.zeros(1, np.int64))
    stack, best_remaining = np.zeros((4, rules.length + 2), np.int64), []
    for graph in graphs:
        _, forward, backward = best_scores(graph, spelling.peptides)
        best_remaining.append(forward if side else backward)
    threshold = best + 1
    while threshold > lowest and seen.found[0] < rules.most:
        threshold = max(threshold - 1 - (best + 1 - threshold) // 6, lowest)
        for number, graph in enumerate(graphs):
            _collect_tags(
                graph, best_remaining[number], spelling, threshold, rules, side, stack, seen
            )
    return np.flatnonzero(seen.is_key)


@leaf
def _collect_tags(
    graph: Graph,
    best_remaining: Int32s,
    spelling: Spelling,
    lowest: int,
    rules: TagRules,
    side: int,
    stack: Ints,
    seen: _TagSet,
) -> None:
    """Add to `seen` the tags of one graph's paths that can reach `lowest`, depth first."""
    first, inner, last = spelling.peptides
    step, mass, score, key = stack[0], stack[1], stack[2], stack[3]
    outer, outer_edge = (last, graph.last_edge) if side else (first, graph.first_edge)
    margin, at, step[0] = rules.margins[side], 0, -1
    while at >= 0 and seen.found[0] < rules.most:
        step[at] += 1
        widths = inner.nominal_mass if at else outer.nominal_mass
        if step[at] == len(widths) or mass[at] + widths[step[at]] >= graph.parent_mass:
            at -= 1
            continue
        reached = mass[at] + widths[step[at]]
        node = graph.margin + (graph.parent_mass - reached if side else reached)
        if at:
            edge = np.int64(graph.inner_edge[step[at], node + side * widths[step[at]]])
            token = spelling.residue[len(first.mass) + step[at]]
        else:
            edge = outer_edge[step[at]]
            token = spelling.residue[side * (len(first.mass) + len(inner.mass)) + step[at]]
        if score[at] + edge + best_remaining[node] < lowest:
            continue
        longer_key = key[at] * END_LETTERS + tag_digit(rules.plain[token]) if at >= margin else 0
        if at + 1 == margin + rules.length:
            seen.found[0] += not seen.is_key[longer_key]
            seen.is_key[longer_key] = True
        else:
            at += 1
            step[at], mass[at], key[at] = -1, reached, longer_key
            score[at] = score[at - 1] + edge + graph.node[node]
