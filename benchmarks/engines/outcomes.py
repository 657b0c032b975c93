"""Running the peers by name. One that is missing or fails leaves a note in place of its figures."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from benchmarks.commands import CommandFailed, Cost, DoesNotFit, announce
from benchmarks.datasets import Dataset
from benchmarks.engines import Match, Peer, Unavailable
from benchmarks.engines.comet import Comet
from benchmarks.engines.mokapot import Mokapot
from benchmarks.engines.sage import Sage
from benchmarks.engines.tandem import Tandem

_RESCORED = " + mokapot"
USUAL_PEERS = ("Comet", "Comet + mokapot", "X!Tandem", "X!Tandem + mokapot", "sagepy")
"""A rescored peer comes after its engine, whose search it uses."""
CHIMERIC_SAGE = "sagepy, chimeric"
ENGINES = {
    "Comet": Comet,
    "X!Tandem": Tandem,
    "sagepy": Sage,
    CHIMERIC_SAGE: lambda *inputs: Sage(*inputs, peptides=3),
}


class Outcome(NamedTuple):
    name: str
    note: str = ""
    """Why there is no result."""
    peer: Peer | None = None
    cost: Cost | None = None
    matches: tuple[Match, ...] = ()


def outcomes(
    names: Iterable[str], dataset: Dataset, fasta: Path, folder: Path
) -> Iterator[Outcome]:
    """Run the peers in turn, as they are asked for."""
    done: dict[str, Outcome] = {}
    for number, name in enumerate(names):
        announce(f"{name} on {dataset.name}")
        try:
            if not name.endswith(_RESCORED):
                peer = ENGINES[name](dataset, fasta, folder / f"peer-{number}")
            elif (first := done[name.removesuffix(_RESCORED)]).note:
                raise Unavailable(f"{first.name} left nothing to rescore.")
            else:
                peer = Mokapot(first.peer, first.cost)
            done[name] = Outcome(name, "", peer, peer.search(), tuple(peer.matches()))
        except (Unavailable, CommandFailed, Exception) as reason:
            announce(f"{name} is left out: {str(reason)[-2000:]}")
            notes = {Unavailable: "not run", DoesNotFit: str(reason)}
            done[name] = Outcome(name, notes.get(type(reason), "failed"))
        yield done[name]
