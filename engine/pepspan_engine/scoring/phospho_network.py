"""The Bayesian network over the ions of one fragmentation site, and its part of a model file.

A node is an ion type, and its state is the strength of its peak. It has one table for each kind of
phosphate that its fragment may hold, and at most two parents: earlier nodes, or `CONTEXTS`. The
`phospho` package scores peptides with it.
"""

from typing import Any, NamedTuple

import numpy as np

from pepspan_engine.chemistry.masses import AMMONIA, PHOSPHATE, PHOSPHORIC_ACID, WATER
from pepspan_engine.runtime.arrays import Floats

TYROSINE_IMMONIUM_MZ = 216.042021

NO_PHOSPHATE, STABLE, LABILE, SEVERAL_LABILE = range(4)
"""The kinds of phosphate on a residue or a fragment. Only that of tyrosine survives collision."""
HOLDINGS = 4

STATE_EDGES = (0.4, 0.15, 0.05)
"""The least intensity of a strong, a medium and a weak peak, relative to the strongest fragment."""
STRONG, MEDIUM, WEAK, MISSING, UNKNOWN = range(5)
STATES = 4
"""The number of states of a node. As a parent it may also be `UNKNOWN`, that is, unobservable."""

CONTEXTS = {
    "region": 5,
    "flanking residues": 5,
    "charge and proton mobility": 4,
    "basic residues": 4,
}
"""The number of levels of each context variable that may be a parent."""
MOST_PARENTS = 2
PARENT_LEVELS = 5
"""The greatest number of levels that any parent has."""


class Ion(NamedTuple):
    """An ion type of the network. Its m/z is (residue masses + offset) / charge + a proton."""

    is_suffix: bool
    charge: int
    offset: float
    needs_phosphate: bool


_LOSSES = {
    "": 0.0,
    "-H2O": WATER,
    "-NH3": AMMONIA,
    "-H3PO4": PHOSPHORIC_ACID,
    "-H3PO4-H2O": PHOSPHORIC_ACID + WATER,
    "-HPO3": PHOSPHATE,
}
IONS = {
    f"{series}{loss}{suffix}": Ion(
        series == "y", charge, WATER * (series == "y") - mass, "P" in loss
    )
    for loss, mass in _LOSSES.items()
    for charge, suffix in ((1, ""), (2, "^2"))
    for series in "yb"
}
"""The ion types that may become nodes, by name."""


class Node(NamedTuple):
    """One ion type of the network, with its parents and conditional probabilities."""

    ion: str
    frequency: float
    """The share of fragmentation sites that show it, in peptides with a labile phosphate."""
    parents: tuple[str, ...]
    table: Floats
    """[kind of phosphate, level of each parent..., state]: probabilities."""


class Markers(NamedTuple):
    """The probabilities of a phosphopeptide's precursor-loss and immonium peaks."""

    labile_precursor_loss: float
    stable_precursor_loss: float
    tyrosine_immonium: float


class Network(NamedTuple):
    """A trained network for phosphopeptides. Every node comes after its parents."""

    trained_on: dict[str, int]
    """The number of training phosphopeptides from each source."""
    nodes: tuple[Node, ...]
    markers: Markers


def levels_of(parent: str) -> int:
    """Return the number of levels of a parent, which is a context or a node."""
    return CONTEXTS.get(parent, PARENT_LEVELS)


def network_to_json(network: Network) -> dict[str, Any]:
    """Return the network as the JSON values of a model file."""

    def flat(table: Floats) -> list[float]:
        return [float(f"{value:.3g}") for value in table.ravel()]

    return {
        "trained_on": network.trained_on,
        "markers": network.markers._asdict(),
        "nodes": [node._asdict() | {"table": flat(node.table)} for node in network.nodes],
    }


def parse_network(parts: dict[str, Any]) -> Network:
    """Return the network in a model file's parsed JSON.

    Kernels check no bounds, so anything of the wrong shape or range raises `ValueError` here.
    """
    nodes: list[Node] = []
    for part in parts["nodes"]:
        ion, parents, earlier = part["ion"], tuple(part["parents"]), {node.ion for node in nodes}
        shape = (HOLDINGS, *map(levels_of, parents), STATES)
        table = np.array(part["table"], np.float64)
        if not (
            ion in IONS.keys() - earlier
            and len(parents) <= MOST_PARENTS
            and set(parents) <= earlier | CONTEXTS.keys()
            and table.size == np.prod(shape)
            and np.all((table > 0) & (table <= 1))
            and 0 < part["frequency"] <= 1
        ):
            raise ValueError(f"the node {ion} of its phosphopeptide network is damaged")
        nodes.append(Node(ion, part["frequency"], parents, table.reshape(shape)))
    markers = Markers(**parts["markers"])
    if not nodes or not all(0 < chance < 1 for chance in markers):
        raise ValueError("its phosphopeptide network is damaged")
    return Network(dict(parts["trained_on"]), tuple(nodes), markers)
