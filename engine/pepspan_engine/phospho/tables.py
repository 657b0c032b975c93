"""The phosphopeptide network as arrays for kernels, aligned with the ions of a rank model."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pepspan_engine.runtime.arrays import Bools, Floats, Ints
from pepspan_engine.scoring.phospho_network import (
    CONTEXTS,
    HOLDINGS,
    IONS,
    MISSING,
    MOST_PARENTS,
    PARENT_LEVELS,
    STATES,
    WEAK,
    Ion,
    Markers,
    Network,
)
from pepspan_engine.scoring.tables import Hazards, Ions, ModelTables

NO_PARENT = -1

_SAME_OFFSET = 0.3
_STRENGTH = 0.5
"""The exponent that weakens the penalty for a missing ion, for spectra poorer than those of
training. It discounts less than the rank model's, because the parents' states already show some of
a spectrum's quality."""


class NetworkTables(NamedTuple):
    """The network's nodes, parents and probabilities as arrays."""

    ions: Ions
    """The rank model's ion types, and then those of the network that it lacks."""
    model_ions: int
    """The number of `ions` that are the rank model's."""
    ion: Ints
    """Each node's index in `ions`."""
    needs_phosphate: Bools
    parents: Ints
    """The parents by [node, i]: an index in `CONTEXTS`, `len(CONTEXTS)` + a node, or
    `NO_PARENT`."""
    survival: Floats
    """The probability that no peak of a state is the ion, given that no stronger one is, by [node,
    phosphate kind, first parent, second parent, state]. The last state is fainter than `WEAK`."""
    markers: Markers


def as_ions(kinds: Sequence[Ion]) -> Ions:
    """Return the network's ion types as an `Ions` table."""
    is_suffix, charge = (np.array([kind[i] for kind in kinds], np.int64) for i in range(2))
    offset = np.array([kind.offset for kind in kinds], np.float64)
    return Ions(is_suffix, charge, offset, np.zeros(len(kinds), np.int64))


def place_of(kind: Ion, ions: Ions) -> int | None:
    """Return the index in `ions` of the type with this series, charge and offset, or None."""
    is_same = (ions.is_suffix == kind.is_suffix) & (ions.charge == kind.charge)
    places = np.flatnonzero(is_same & (np.abs(ions.offset - kind.offset) < _SAME_OFFSET))
    return int(places[0]) if len(places) else None


def network_tables(network: Network, model_ions: Ions) -> NetworkTables:
    """Return the network as arrays, for use with a rank model of these ion types."""
    kinds = [IONS[node.ion] for node in network.nodes]
    added = as_ions([kind for kind in kinds if place_of(kind, model_ions) is None])
    ions = Ions._make(map(np.concatenate, zip(model_ions, added, strict=True)))
    variables = [*CONTEXTS, *(node.ion for node in network.nodes)]
    parents = np.full((len(kinds), MOST_PARENTS), NO_PARENT)
    survival = np.ones((len(kinds), HOLDINGS, PARENT_LEVELS, PARENT_LEVELS, STATES))
    for number, node in enumerate(network.nodes):
        parents[number, : len(node.parents)] = [variables.index(name) for name in node.parents]
        table = np.expand_dims(node.table, tuple(range(1 + len(node.parents), 1 + MOST_PARENTS)))
        at_most = table[..., ::-1].cumsum(axis=-1)[..., ::-1]
        own = survival[number, :, : table.shape[1], : table.shape[2]]
        own[..., :MISSING] = (at_most[..., 1:] / at_most[..., :-1]) ** _STRENGTH
        # Tables of matched ions stop at weak peaks; fainter ones are taken to be as common.
        own[..., MISSING] = own[..., WEAK]
    return NetworkTables(
        ions=ions,
        model_ions=len(model_ions.charge),
        ion=np.array([place_of(kind, ions) for kind in kinds], np.int64),
        needs_phosphate=np.array([kind.needs_phosphate for kind in kinds]),
        parents=parents,
        survival=survival,
        markers=network.markers,
    )


def loss_tables(network: Network, tables: ModelTables) -> ModelTables:
    """Return a rank model, for score vectors, of only the ions that have lost phosphate.

    Each has the hazards of its intact ion, scaled by their ratio of frequencies in the network.
    """
    frequency = {node.ion: node.frequency for node in network.nodes}
    kinds, intact_ions, ratios = [], [], []
    for name in frequency:
        kind = IONS[name]
        intact = name[0] + "^2" * (kind.charge == 2)
        intact_ion = place_of(IONS[intact], tables.ions)
        is_new = kind.needs_phosphate and place_of(kind, tables.ions) is None
        if is_new and intact_ion is not None and intact in frequency:
            kinds.append(kind)
            intact_ions.append(intact_ion)
            ratios.append(frequency[name] / frequency[intact])
    cumulative, multiplier = tables.by_mass
    scaled = cumulative[:, intact_ions] * np.array(ratios)[:, None]
    by_mass = Hazards(
        np.ascontiguousarray(scaled), np.ascontiguousarray(multiplier[:, intact_ions])
    )
    return tables._replace(ions=as_ions(kinds), by_mass=by_mass)
