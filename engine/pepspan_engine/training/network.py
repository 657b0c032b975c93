"""Train the phosphopeptide network: its nodes, their parents and their tables (Payne 2008)."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.lookup_tables import residue_mass_table
from pepspan_engine.chemistry.tolerance import Tolerance
from pepspan_engine.phospho.observation import (
    fill_contexts,
    fill_peak_states,
    marker_peaks,
    phosphates_of,
)
from pepspan_engine.phospho.tables import as_ions
from pepspan_engine.runtime.arrays import Floats, Int8s, Ints
from pepspan_engine.runtime.jit import kernel
from pepspan_engine.scoring.context import ABSENT, Ladder
from pepspan_engine.scoring.fragments import SpectrumAnnotation, annotate, make_annotation
from pepspan_engine.scoring.phospho_network import (
    CONTEXTS,
    HOLDINGS,
    IONS,
    LABILE,
    MISSING,
    MOST_PARENTS,
    NO_PHOSPHATE,
    STABLE,
    STATE_EDGES,
    STATES,
    TYROSINE_IMMONIUM_MZ,
    UNKNOWN,
    Markers,
    Network,
    Node,
    levels_of,
)
from pepspan_engine.scoring.tables import Ions
from pepspan_engine.spectra.peaks import Peaks, peaks_of
from pepspan_engine.training.examples import Examples
from pepspan_engine.training.labels import IonTable

FEWEST_PHOSPHOPEPTIDES = 100
"""The fewest examples with a labile phosphate that a network is trained on."""

PRIOR_MARKERS = Markers(0.5, 0.1, 0.7)
"""Prior frequencies of the marker peaks. They are round guesses, and remain unchanged if training
has only tables of matched ions."""

_PRIOR_WEIGHT = 10.0
_FEWEST_PER_PHOSPHOPEPTIDE = 0.25
_COLUMN = {name: column for column, name in enumerate(IONS)}
_SIDE = np.array([ion.is_suffix for ion in IONS.values()], np.int64)
_CHARGE = np.array([ion.charge for ion in IONS.values()])
_NEEDS_PHOSPHATE = np.array([ion.needs_phosphate for ion in IONS.values()])


class ObservedPeptide(NamedTuple):
    """The network's variables for one peptide and its spectrum."""

    source: str
    phosphate_kind: int
    """The kind of its most labile phosphate."""
    contexts: Ints
    """The levels from `fill_contexts`, by [fragmentation site, is_suffix, context]."""
    states: Int8s
    """The intensity states, by [fragmentation site, ion]."""
    markers: tuple[bool | None, ...] = (None, None, None)
    """Whether it shows each of `Markers`; None where that does not apply, or is not known."""


def observe_spectra(
    examples: Examples, sources: Sequence[str], peaks: Peaks, tolerance: Tolerance
) -> Iterator[ObservedPeptide]:
    """Yield the variables of each example that has peaks, or nothing if none has a phosphate."""
    kinds = [phosphates_of(each.letters, np.diff(each.prefix_mass)) for each in examples.ladders]
    if not any(each.any() for each in kinds):
        return
    ions = as_ions(list(IONS.values()))
    for query, (ladder, phosphates) in enumerate(zip(examples.ladders, kinds, strict=True)):
        own, charge = peaks_of(peaks, query), int(examples.queries.charge[query])
        if len(own.mz) == 0:
            continue
        annotation = make_annotation(own, charge, ions, len(ladder.letters))
        _annotate(annotation, ladder, ions, tolerance)
        markers = marker_peaks(own, examples.queries.neutral_mass[query], charge, tolerance)
        # `UNOBSERVABLE` and `ABSENT` are negative, so they index the two states at the end.
        states = np.array([0] * len(own.mz) + [UNKNOWN, MISSING])
        fill_peak_states(own, markers, states)
        phosphate_kind, has_loss = int(phosphates.max()), markers[0] != ABSENT
        could_show_immonium = STABLE in phosphates and own.mz[0] <= TYROSINE_IMMONIUM_MZ + 0.5
        yield ObservedPeptide(
            sources[query],
            phosphate_kind,
            _contexts(ladder, phosphates, charge),
            states[annotation.peak[:, 1:-1].T].astype(np.int8),
            (
                has_loss if phosphate_kind == LABILE else None,
                has_loss if phosphate_kind == STABLE else None,
                markers[2] != ABSENT if could_show_immonium else None,
            ),
        )


def observe_table(table: IonTable) -> Iterator[ObservedPeptide]:
    """Yield the variables of each spectrum in a table of matched ions."""
    listed = {name for spectrum in table.spectra for name, _ in spectrum.intensity}
    is_listed, residue_masses = np.isin(list(IONS), list(listed)), residue_mass_table()
    for label, intensity in table.spectra:
        letters, length = (
            np.frombuffer(label.sequence.encode(), np.uint8).copy(),
            len(label.sequence),
        )
        masses = residue_masses[letters] + label.shifts[1:-1]
        ladder = Ladder(letters, np.append(0.0, masses.cumsum() + label.shifts[0]))
        phosphates, sites = phosphates_of(letters, masses), np.arange(1, length)[:, None]
        is_long = np.where(_SIDE, length - sites, sites) >= table.shortest_fragment
        states = np.where(is_long & is_listed & (label.charge >= _CHARGE), MISSING, UNKNOWN)
        strongest = max(intensity.values(), default=0.0)
        for (name, size), value in intensity.items():
            if name in IONS:
                site = length - size if IONS[name].is_suffix else size
                states[site - 1, _COLUMN[name]] = sum(value < e * strongest for e in STATE_EDGES)
        contexts = _contexts(ladder, phosphates, label.charge)
        yield ObservedPeptide(table.source, int(phosphates.max()), contexts, states.astype(np.int8))


def learn_network(peptides: Sequence[ObservedPeptide]) -> Network | None:
    """Return the trained network, or None if too few peptides have a labile phosphate.

    Peptides without a phosphate train the tables of fragments that have none.
    """
    labile = sum(each.phosphate_kind == LABILE for each in peptides)
    if labile < FEWEST_PHOSPHOPEPTIDES:
        return None
    contexts = np.concatenate([each.contexts for each in peptides], dtype=np.int8)
    states = np.concatenate([each.states for each in peptides])
    states[_NEEDS_PHOSPHATE & (contexts[:, _SIDE, -1] == NO_PHOSPHATE)] = UNKNOWN
    of_labile = contexts[:, :, -1].max(axis=1) >= LABILE
    seen = np.count_nonzero(states[of_labile] < MISSING, axis=0)

    nodes: list[Node] = []
    # The most frequent ion comes first, so that parents are better known than their children.
    for column in np.argsort(-seen, kind="stable").tolist():
        if seen[column] < _FEWEST_PER_PHOSPHOPEPTIDE * labile:
            break
        rows = np.flatnonzero(states[:, column] != UNKNOWN)
        *own, phosphate_kind = np.ascontiguousarray(contexts[rows, _SIDE[column]].T)
        candidates = dict(zip(CONTEXTS, own, strict=True)) | {
            node.ion: states[rows, _COLUMN[node.ion]]
            for node in nodes
            # A search may match a phosphate loss by chance where the fragment has no phosphate.
            if not IONS[node.ion].needs_phosphate or IONS[node.ion].is_suffix == _SIDE[column]
            if not IONS[node.ion].needs_phosphate or _NEEDS_PHOSPHATE[column]
        }
        parents, counts = choose_parents(states[rows, column], phosphate_kind, candidates)
        frequency = float(f"{seen[column] / of_labile.sum():.3g}")
        nodes.append(Node(list(IONS)[column], frequency, parents, _probabilities(counts)))
    trained_on = Counter(each.source for each in peptides if each.phosphate_kind)
    return Network(dict(trained_on), tuple(nodes), _markers(peptides)) if nodes else None


def choose_parents(
    state: Int8s, phosphate_kind: Int8s, candidates: dict[str, Int8s]
) -> tuple[tuple[str, ...], Ints]:
    """Return the parents that leave the least conditional entropy, and the counts of their table.

    Each cell in use costs a nat for every free probability (Akaike's criterion), because more
    parents would otherwise always look better.
    """

    def counted(parents: tuple[str, ...]) -> Ints:
        cell = phosphate_kind.astype(np.int16)
        for name in parents:
            cell = cell * levels_of(name) + candidates[name]
        shape = (HOLDINGS, *map(levels_of, parents), STATES)
        return np.bincount(cell * STATES + state, minlength=np.prod(shape)).reshape(shape)

    def cost(parents: tuple[str, ...]) -> float:
        counts = counted(parents)
        totals = counts.sum(axis=-1, keepdims=True)
        entropy = -np.sum(counts * np.log(np.maximum(counts, 1) / np.maximum(totals, 1)))
        return float(entropy + (STATES - 1) * np.count_nonzero(totals))

    choices = (c for size in range(MOST_PARENTS + 1) for c in combinations(candidates, size))
    best = min(choices, key=cost)
    return best, counted(best)


def _probabilities(counts: Ints) -> Floats:
    """Return a node's smoothed probability table.

    Each cell is shrunk towards that of all phosphate kinds together, and that towards the ion's
    overall distribution.
    """
    table = np.full(STATES, 1 / STATES)
    for finer in (counts.reshape(-1, STATES).sum(axis=0), counts.sum(axis=0), counts):
        totals = finer.sum(axis=-1, keepdims=True)
        table = (finer + _PRIOR_WEIGHT * table) / (totals + _PRIOR_WEIGHT)
    return table


def _markers(peptides: Sequence[ObservedPeptide]) -> Markers:
    """Return the frequency of each marker peak, shrunk towards `PRIOR_MARKERS`."""
    frequencies = []
    for number, prior in enumerate(PRIOR_MARKERS):
        shown = [seen for each in peptides if (seen := each.markers[number]) is not None]
        frequency = (sum(shown) + _PRIOR_WEIGHT * prior) / (len(shown) + _PRIOR_WEIGHT)
        frequencies.append(min(max(round(frequency, 3), 0.01), 0.97))
    return Markers(*frequencies)


def _contexts(ladder: Ladder, phosphates: Ints, charge: int) -> Ints:
    """Return one peptide's context levels, by [fragmentation site, is_suffix, context]."""
    contexts = np.zeros((2, len(phosphates), len(CONTEXTS) + 1), np.int64)
    fill_contexts(ladder, phosphates, charge, contexts)
    return contexts[:, 1:].swapaxes(0, 1)


@kernel
def _annotate(
    annotation: SpectrumAnnotation, ladder: Ladder, ions: Ions, tolerance: Tolerance
) -> None:
    """Call `annotate` from Python, through a compiled kernel."""
    annotate(annotation, ladder, ions, tolerance)
