"""The classes that have an FDR of their own: each search class, and its modified peptides.

Most false matches of a search for a rare modification carry it, since such peptidoforms are most
of the candidates. Pooled with unmodified peptides they would be far from the FDR of the whole.
"""

from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.tolerance import Tolerance
from pepspan_engine.runtime.arrays import Bools, Ints
from pepspan_engine.scoring.matches import Matches
from pepspan_engine.search_space.budget import GraphClass, Origin, SearchClass, SearchPass
from pepspan_server.fdr.rates import ClassSize, FdrMethod
from pepspan_server.tolerances import is_open

BEYOND_ISOTOPES_DA = 3.5
"""The mass shift above which no wrongly picked isotope explains it."""


class FdrClasses(NamedTuple):
    """Assigns matches to FDR classes. Each search class has two: unmodified and modified."""

    searched: Sequence[SearchClass]
    precursor_tol: Tolerance | None
    graph_sizes: Mapping[str, ClassSize] = MappingProxyType({})
    """The size of each class of the exon graph, by name."""

    @property
    def names(self) -> list[str]:
        """The values of the column `search_class`, by the number of the FDR class."""
        return [name for each in self.searched for name in (str(each), f"{each} modified")]

    @property
    def methods(self) -> list[FdrMethod]:
        """The method of each FDR class, should it be small."""
        return [small_class_method(each) for each in self.searched for _ in range(2)]

    @property
    def sizes(self) -> dict[int, ClassSize]:
        """The `graph_sizes` by the number of the FDR class."""
        graph = (each.graph for each in self.searched for _ in range(2))
        return {number: self.graph_sizes[own] for number, own in enumerate(graph) if own}

    def of(self, matches: Matches, is_modified: Bools) -> Ints:
        """Return each match's FDR class.

        `is_modified` says which have a variable modification that is no artefact. In an open
        search a precursor error beyond the isotopes counts as a modification too.
        """
        window = self.precursor_tol
        if window is not None and is_open(window):
            is_shifted = np.abs(matches.scores["precursor_error"]) > BEYOND_ISOTOPES_DA
            is_modified = is_modified | (is_shifted & self.are(matches, SearchPass.FIRST))
        # All peptides of the cascade's class of further modifications are modified.
        is_apart = is_modified & ~self.are(matches, SearchPass.MORE_MODS)
        return 2 * matches.scores["search_class"] + is_apart

    def are(self, matches: Matches, kind: SearchPass) -> Bools:
        """Return which matches come from that kind of pass."""
        return self._by_match(matches, [each.kind is kind for each in self.searched])

    def are_spliced(self, matches: Matches) -> Bools:
        """Return which matches cross an intron."""
        return self._by_match(matches, [each.origin is Origin.SPLICED for each in self.searched])

    def are_ab_initio(self, matches: Matches) -> Bools:
        """Return which matches cross an intron that is not in the exon graph."""
        return self._by_match(matches, [each.is_ab_initio for each in self.searched])

    def are_called_variants(self, matches: Matches) -> Bools:
        """Return which matches have a variant that a VCF gives."""
        is_called = [bool(each.graph) and each.origin is Origin.VARIANT for each in self.searched]
        return self._by_match(matches, is_called)

    def have_look_alike_decoys(self, matches: Matches) -> Bools:
        """Return which matches are of a class that `has_look_alike_decoys`."""
        return self._by_match(matches, list(map(has_look_alike_decoys, self.searched)))

    def by_fdr_class(self, scores: Iterable[tuple[int, float]]) -> dict[int, list[float]]:
        """Return scores that are given with their search class under both of its FDR classes."""
        found: dict[int, list[float]] = {}
        for number, score in scores:
            for fdr_class in (2 * number, 2 * number + 1):
                found.setdefault(fdr_class, []).append(score)
        return found

    def _by_match(self, matches: Matches, by_class: list[bool]) -> Bools:
        return np.array(by_class)[matches.scores["search_class"]]


def has_look_alike_decoys(search_class: SearchClass) -> bool:
    """Say whether a class's decoys share most of a real peptide, as its false targets may."""
    if search_class.graph:
        return search_class.graph.needs_an_edge
    return search_class.origin is Origin.SPLICED


def small_class_method(search_class: SearchClass) -> FdrMethod:
    """Return how the FDR of a class is estimated, should it be small.

    A false variant shares most of a true peptide. Where no decoy imitates that, nothing may vouch
    for more than the count does.
    """
    if has_look_alike_decoys(search_class):
        return FdrMethod.DECOY_TAIL
    is_variant = search_class.origin is Origin.VARIANT
    return FdrMethod.TARGET_DECOY if is_variant else FdrMethod.DECOY_TAIL_AND_EVALUE


def stored_class(name: str, origin: str) -> SearchClass:
    """Return a class with the origin and graph class of these stored columns, and nothing else."""
    graph = next((each for each in GraphClass if each == name.removesuffix(" modified")), None)
    return SearchClass(Origin(origin), Origin.GENOME, 0, 0, graph=graph)


def have_tokens(matches: Matches, is_counted: Bools) -> Bools:
    """Return which matches have any of the tokens that `is_counted` marks."""
    inside = np.arange(matches.peptidoforms.shape[1]) < matches.scores["length"][:, None] + 2
    return (is_counted[matches.peptidoforms] & inside).any(axis=1)
