"""Open, semi-specific and non-specific searches of the human proteins, beside the peers."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

import pepspan
from benchmarks.cases import TURNS, Case, Pepspan
from benchmarks.commands import Cost, announce, median_of
from benchmarks.datasets import DATA, Dataset
from benchmarks.engines import Match, accepted_psms, psms_of
from benchmarks.engines.outcomes import USUAL_PEERS, Outcome, outcomes
from benchmarks.engines.sage import Sage
from benchmarks.tables import Row
from benchmarks.wide_inputs import JURKAT, even_sample, hidden_hla, hla_answers

OPEN_SPECTRA, SEMI_SPECTRA = 2000, 1000
_FEW_PROTEINS = DATA / "proteomes/contaminants.fasta"
_LATEST_PSMS = """
    SELECT scan::VARCHAR AS scan, score, sequence, is_decoy, q_value FROM psms
    WHERE search_id = (SELECT max(search_id) FROM searches) AND rank = 1
"""


class WideSearch:
    """pepspan's search of a data set, measured at once, and the rows that compare with it."""

    def __init__(self, name: str, dataset: Dataset, spectra: int, folder: Path) -> None:
        self._name, self._spectra, self._folder = name, spectra, folder
        self._dataset, self.ours = dataset, Pepspan(Case(dataset), folder)
        announce(f"pepspan on {dataset.name}")
        # This may have to compile, which happens once after installing.
        warm = Pepspan(Case(replace(dataset, proteins=_FEW_PROTEINS)), folder / "warm-up")
        warm.build()
        warm.search()
        self._index_s, self._first_s = self.ours.build().wall_s, self.ours.search().wall_s
        self._cost = self.median()

    def median(self, *flags: str) -> Cost:
        return median_of(self.ours.search(*flags) for _ in range(TURNS))

    def peers(self, names: Iterable[str]) -> Iterator[Outcome]:
        return outcomes(names, self._dataset, self.ours.fasta(), self._folder)

    def own_row(self) -> Row:
        return self.row("pepspan", self.ours.counts()[0], self._cost, self._index_s, self._first_s)

    def peer_row(self, outcome: Outcome) -> Row:
        if outcome.note:
            return "wide", [self._name, outcome.name, outcome.note]
        psms = len(accepted_psms(outcome.matches))
        if not isinstance(sage := outcome.peer, Sage):
            return self.row(outcome.name, psms, outcome.cost)
        scoring = Cost(*sage.seconds("scoring"), outcome.cost.peak_mb)
        return self.row("sagepy, scoring alone", psms, scoring, sage.seconds("indexing")[0])

    def row(self, engine: str, psms: int, cost: Cost, *index_and_first_s: float) -> Row:
        before = [*(f"{seconds:.1f}" for seconds in index_and_first_s), "", ""][:2]
        whole = (f"{seconds:.1f}" for seconds in cost[:2])
        each = ", ".join(f"{seconds / self._spectra * 1000:.1f}" for seconds in cost[:2])
        after = (round(cost.peak_mb), f"{cost.wall_s / self._cost.wall_s:.2f}")
        return "wide", [self._name, engine, psms, *before, *whole, each, *after]


def open_search(folder: Path) -> Iterator[Row]:
    sample = even_sample(JURKAT, OPEN_SPECTRA, folder)
    dataset = replace(sample, precursor_tol="-150Da,500Da", isotope_errors="0")
    search = WideSearch("open", dataset, OPEN_SPECTRA, folder)
    yield search.own_row()
    yield from map(search.peer_row, search.peers(["sagepy"]))


def semi_specific(folder: Path, is_speed_only: bool) -> Iterator[Row]:
    dataset = replace(even_sample(JURKAT, SEMI_SPECTRA, folder), is_semi_specific=True)
    search = WideSearch("semi-specific", dataset, SEMI_SPECTRA, folder)
    yield search.own_row()
    specific = search.median("--termini=specific")
    yield search.row("pepspan `--termini specific`", search.ours.counts()[0], specific)
    yield from map(search.peer_row, search.peers([] if is_speed_only else ["Comet"]))


def no_enzyme(folder: Path, is_speed_only: bool) -> Iterator[Row]:
    answers = {
        str(scan): {peptide.replace("I", "L") for peptide in peptides}
        for scan, peptides in hla_answers().items()
    }
    search = WideSearch("no-enzyme", hidden_hla(folder), len(answers), folder)
    yield search.own_row()
    rows = pepspan.sql(search.ours.store, _LATEST_PSMS).to_pylist()
    psms = [Match(row["scan"], row["score"], row["sequence"], row["is_decoy"], ()) for row in rows]
    accepted = (
        [m for m, row in zip(psms, rows, strict=True) if row["q_value"] <= fdr and not m.is_decoy]
        for fdr in (0.01, 0.05)
    )
    yield "right", ["pepspan", *right_counts(psms, *accepted, answers)]
    for peer in search.peers(["Comet"] if is_speed_only else USUAL_PEERS):
        yield search.peer_row(peer)
        accepted = (accepted_psms(peer.matches, fdr) for fdr in (0.01, 0.05))
        counts = right_counts(psms_of(peer.matches), *accepted, answers)
        yield "right", [peer.name, *([peer.note] if peer.note else counts)]


def right_counts(
    psms: Sequence[Match],
    at_one: Sequence[Match],
    at_five: Sequence[Match],
    answers: dict[str, set[str]],
) -> list[str]:
    """Return how many are right at 1% and 5% FDR, above the best decoy, and in all."""
    ranked = sorted(psms, key=lambda match: (-match.score, not match.is_decoy))
    above = list(takewhile(lambda match: not match.is_decoy, ranked))
    targets = [match for match in psms if not match.is_decoy]
    return [
        f"{sum(m.sequence.replace('I', 'L') in answers[m.spectrum] for m in own)} of {len(own)}"
        for own in (at_one, at_five, above, targets)
    ]
