"""Gapped dictionaries: each peptide of a dictionary cut down to a few residues at one end.

A long peptide's dictionary holds billions of sequences, which differ mostly where the spectrum is
silent. As `[1203]AGESK` they are some hundreds, and one probe of the index each finds every peptide
of the full dictionary that it holds (after Jeong et al. 2011).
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
    """An end is `length` residues, read inwards, after the `margins` that the enzyme decides."""

    length: int
    margins: tuple[int, int]
    plain: Bytes
    """As in `Alphabet`."""
    most: int
    """For each side."""


class _Seen(NamedTuple):
    is_key: Bools
    found: Ints
    """One number."""


@kernel
def gapped_dictionary(
    evidence: Evidence, masses: Ints, spelling: Spelling, probability: float, rules: TagRules
) -> Ints:
    """Return the keys of all the dictionary's ends on one side, or else the best of both sides."""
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
    """Return the first (side 0) or last ends of the paths that reach `lowest`, or the best ones."""
    seen = _Seen(np.zeros(END_LETTERS**rules.length, np.bool_), np.zeros(1, np.int64))
    trail, onward = np.zeros((4, rules.length + 2), np.int64), []
    for graph in graphs:
        _, forward, backward = best_scores(graph, spelling.peptides)
        onward.append(forward if side else backward)
    least = best + 1
    while least > lowest and seen.found[0] < rules.most:
        least = max(least - 1 - (best + 1 - least) // 6, lowest)
        for number, graph in enumerate(graphs):
            _walk(graph, onward[number], spelling, least, rules, side, trail, seen)
    return np.flatnonzero(seen.is_key)


@leaf
def _walk(
    graph: Graph,
    onward: Int32s,
    spelling: Spelling,
    lowest: int,
    rules: TagRules,
    side: int,
    trail: Ints,
    seen: _Seen,
) -> None:
    """Go depth first, as far as the best way on still reaches `lowest`."""
    first, inner, last = spelling.peptides
    step, mass, score, key = trail[0], trail[1], trail[2], trail[3]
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
        if score[at] + edge + onward[node] < lowest:
            continue
        grown = key[at] * END_LETTERS + tag_digit(rules.plain[token]) if at >= margin else 0
        if at + 1 == margin + rules.length:
            seen.found[0] += not seen.is_key[grown]
            seen.is_key[grown] = True
        else:
            at += 1
            step[at], mass[at], key[at] = -1, reached, grown
            score[at] = score[at - 1] + edge + graph.node[node]
