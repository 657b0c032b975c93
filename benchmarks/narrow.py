"""The usual searches beside the peers: counts, entrapment, times, and the very first search."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import numpy as np

import pepspan
from benchmarks import stages
from benchmarks.cases import CASES, Case, Pepspan
from benchmarks.commands import Cost, accepted_count, announce, measure, median_of, run_pepspan
from benchmarks.engines import accepted_peptides, accepted_psms
from benchmarks.engines.outcomes import CHIMERIC_SAGE, Outcome, outcomes
from benchmarks.entrapment import IS_ENTRAPPED, SEEDS, false_share, write_shuffled
from benchmarks.tables import Row
from benchmarks.wide_inputs import even_sample

_STATED, _SECOND = "pepspan `--coisolated 0`", "pepspan `--second-peptides`"
_IS_ENTRAPPED_LOCUS = IS_ENTRAPPED.replace("peptide_proteins", "loci").replace(
    "(protein", "(contig"
)


@dataclass
class Comparison:
    is_speed_only: bool
    """Then the only peer is Comet."""
    with_entrapment: bool
    _comet: dict[tuple[Path, Path], Outcome] = field(default_factory=dict)
    """Its searches so far, by spectra and sequences, for the parts that share them."""

    def search(self, name: str, folder: Path) -> Iterator[Row]:
        """Yield the rows of one of `CASES`."""
        case = CASES[name]
        variants = {"pepspan": ()} | (
            {_SECOND: ("--second-peptides",)} if CHIMERIC_SAGE in case.peers else {}
        )
        # These first runs may have to compile, which happens once after installing.
        (warm := Pepspan(case, folder / "warm-up")).build()
        warm.search(*variants.get(_SECOND, ()))
        has_ms1 = accepted_count(warm.store, "psms", "is_coisolated")
        if has_ms1 and not case.max_intron:
            variants = {"pepspan": (), _STATED: ("--coisolated=0",)} | variants
        indexing = (ours := Pepspan(case, folder)).build()

        costs: dict[str, list[Cost]] = {key: [] for key in ("alone", *variants)}
        counts, peers, waiting = {}, [], self._peers(case, ours, folder)
        for turn in range(case.turns):
            announce(f"pepspan, turn {turn + 1} of {case.turns}")
            costs["alone"].append(ours.search(threads=1))
            for label, flags in variants.items():
                costs[label].append(ours.search(*flags))
                counts[label] = ours.counts()
            # The peers run between the turns, since a machine's speed drifts.
            peers += islice(waiting, 2)
        peers += waiting
        cost = {key: median_of(own) for key, own in costs.items()}
        wall_s, alone_s = cost["pepspan"].wall_s, cost["alone"].wall_s

        megabytes = sum(path.stat().st_size for path in ours.index.rglob("*")) / 1e6
        of_index = (f"{indexing.wall_s:.1f}", round(indexing.peak_mb), round(megabytes))
        of_search = (f"{indexing.wall_s + wall_s:.1f}", f"{alone_s:.1f}", f"{alone_s / wall_s:.2f}")
        yield "costs", [name, *of_index, *of_search]
        has_entrapment = self.with_entrapment and not case.max_intron
        shares = _entrapment(case, peers, ours.peptide_count, folder) if has_entrapment else {}
        for label, found in counts.items():
            yield (
                "peers",
                [name, label, *found, shares.get(label, ""), *_cells(cost[label], wall_s)],
            )
        for peer in peers:
            label = peer.name + ", six frames only" * bool(case.max_intron)
            if peer.note:
                yield "peers", [name, label, peer.note]
                continue
            found = [len(of(peer.matches)) for of in (accepted_psms, accepted_peptides)]
            share = shares.get(peer.name, "")
            yield "peers", [name, label, *found, share, *_cells(peer.cost, wall_s)]
        if not self.is_speed_only:
            yield "stages", [name, *(f"{seconds:.2f}" for seconds in stages.of(ours.arguments))]

    def first_search(self, folder: Path) -> Iterator[Row]:
        """Yield the times of one command on Jurkat, with no kernel or index in the caches."""
        dataset = (case := CASES["jurkat"]).dataset
        caches = {name: str(folder / name) for name in ("NUMBA_CACHE_DIR", "PEPSPAN_CACHE")}
        places = ("--proteins", dataset.proteins, "--store", folder / "store")
        words = ("search", dataset.spectra, *places, *dataset.index_flags, *dataset.search_flags)
        names = ("First search: compiling and indexing too", "The same again")
        costs = {name: run_pepspan(*words, **caches) for name in names}
        comet = next(self._peers(case._replace(peers=("Comet",)), Pepspan(case, folder), folder))
        for name, cost in costs.items():
            times = (
                f"Comet: {comet.note}" if comet.note else f"{comet.cost.wall_s / cost.wall_s:.1f}"
            )
            yield "start", [name, f"{cost.wall_s:.1f}", f"{cost.cpu_s:.1f}", times]
        cost = measure(sys.executable, "-m", "pepspan", "--help")
        yield "start", ["`--help`", f"{cost.wall_s:.2f}", f"{cost.cpu_s:.2f}"]

    def _peers(self, case: Case, ours: Pepspan, folder: Path) -> Iterator[Outcome]:
        names = ("Comet",) if self.is_speed_only else case.peers
        key = (case.dataset.spectra, case.sequences)
        if names == ("Comet",) and key in self._comet:
            yield self._comet[key]
            return
        for outcome in outcomes(names, case.dataset, ours.fasta(), folder):
            if outcome.name == "Comet":
                self._comet[key] = outcome
            yield outcome


def _cells(cost: Cost, own_wall_s: float) -> list[object]:
    wall_s, cpu_s, peak_mb = cost
    return [f"{wall_s:.1f}", f"{cpu_s:.1f}", round(peak_mb), f"{wall_s / own_wall_s:.2f}"]


def _entrapment(case: Case, peers: list[Outcome], real: int, folder: Path) -> dict[str, str]:
    """Return each engine's false shares, as text. The slow peers meet the first shuffle only."""
    shares: dict[str, list[float]] = {}
    notes, added = {}, []
    for seed in SEEDS:
        announce(f"entrapment, shuffle {seed}")
        (own := folder / f"shuffle-{seed}").mkdir()
        ours = Pepspan(case, own, write_shuffled(case.sequences, seed, own / "shuffled.fasta"))
        ours.build()
        found = {"pepspan": _own_entrapped(case, ours)}
        if CHIMERIC_SAGE in case.peers:
            found[_SECOND] = _own_entrapped(case, ours, "--second-peptides")
            added += [is_in for key, is_in in found[_SECOND].items() if key not in found["pepspan"]]
        if seed == SEEDS[0]:
            dataset, count = case.dataset, case.entrapment_spectra
            dataset = even_sample(dataset, count, own) if count else dataset
            names = [peer.name for peer in peers if not peer.note]
            for peer in outcomes(names, dataset, ours.fasta(), own):
                notes[peer.name] = peer.note
                found[peer.name] = {
                    match.sequence: all(name.startswith("SHUFFLED_") for name in match.proteins)
                    for match in accepted_peptides(peer.matches)
                }
        for name, peptides in found.items():
            share = false_share(sum(peptides.values()), len(peptides), real, ours.peptide_count)
            shares.setdefault(name, []).append(share)
    shown = {name: notes.get(name) or _shown(own) for name, own in shares.items()}
    if added:
        share = false_share(sum(added), len(added), real, ours.peptide_count)
        shown[_SECOND] += f"; of the added, {share:.2%}"
    return shown


def _own_entrapped(case: Case, ours: Pepspan, *flags: str) -> dict[str, bool]:
    """Search, and return for each accepted peptide whether it is only in the shuffled sequences."""
    ours.search(*flags)
    condition = IS_ENTRAPPED if case.max_intron is None else _IS_ENTRAPPED_LOCUS
    query = f"""SELECT replace(sequence, 'I', 'L'), {condition} FROM peptides
        WHERE search_id = (SELECT max(search_id) FROM searches)
        AND q_value <= 0.01 AND NOT is_decoy"""
    return dict(zip(*pepspan.sql(ours.store, query).to_pydict().values(), strict=True))


def _shown(shares: list[float]) -> str:
    each = ", ".join(f"{share:.2%}" for share in shares)
    return f"{np.mean(shares):.2%} ({each})" if len(shares) > 1 else each
