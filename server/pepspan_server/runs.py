"""What a task keeps of a run once its peaks have been matched."""

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from pepspan_engine.runtime.arrays import Floats, Ints
from pepspan_engine.scoring.matches import Matches
from pepspan_engine.spectra.acquisition import Acquisition, Pairing
from pepspan_engine.spectra.batch import Spectra
from pepspan_server.store.schema import make_table

Outcompeted = list[tuple[int, float]]
"""The class and delta score of look-alike decoys that lost their spectrum to another class."""


class SpectrumFacts(NamedTuple):
    """What identifies a run's spectra, without their peaks."""

    ids: Sequence[str]
    scan: Ints
    retention_time_s: Floats
    index_in_file: Ints

    @staticmethod
    def of(spectra: Spectra) -> "SpectrumFacts":
        return SpectrumFacts(
            spectra.ids, spectra.scan, spectra.retention_time_s, spectra.indexes_in_file()
        )

    def elution(self) -> Floats:
        """Return each spectrum's rank in time, from 0 to 1; by scan number if no time is known."""
        time = self.retention_time_s
        if np.isnan(time).all():
            time = np.where(self.scan >= 0, self.scan, np.nan)
        known = np.sort(time[~np.isnan(time)])
        return np.where(np.isnan(time), np.nan, np.searchsorted(known, time) / max(len(known), 1))


class Preview(NamedTuple):
    """The top candidates of part of a run, and the acquisition that was assumed for it."""

    acquisition: Acquisition
    matches: Matches

    def shifted(self, first_spectrum: int) -> "Preview":
        """Return the same preview with its spectra counted from another number."""
        rows = self.acquisition.rows + first_spectrum
        return Preview(self.acquisition._replace(rows=rows), self.matches.shifted(first_spectrum))


class SecondMatches(NamedTuple):
    """The top candidates for second peptides."""

    matches: Matches
    round: Ints
    """The round that found each. Those of one spectrum and round compete."""
    evidence: dict[str, Floats]
    """Features that first peptides do not have, by name."""


@dataclass(frozen=True)
class Run:
    """One analysed run."""

    name: str
    source: str
    fingerprint: str
    spectra: SpectrumFacts
    scored_as: list[tuple[Acquisition, str]]
    """Each acquisition with the name of its model. The partners of paired spectra follow those."""
    skipped: dict[str, int]
    """Spectra that were not searched, by reason."""
    learned: str = ""
    """The settings that were learned for it, as flags."""
    matches: list[Matches] = field(default_factory=list)
    """A search's top candidates, for each group of queries."""

    second_matches: list[SecondMatches] = field(default_factory=list)
    """Likewise, those for second peptides."""

    outcompeted: Outcompeted = field(default_factory=list)
    chosen: list[tuple[Matches, Floats]] = field(default_factory=list)
    """For a long run, in place of its top candidates: each part's PSMs with their final scores."""

    @cached_property
    def quality(self) -> Floats:
        """Each spectrum's quality score; NaN until a search has set it."""
        return np.full(len(self.spectra.ids), np.nan)

    def without_candidates(self) -> "Run":
        """Return what `joined_run` needs of a part: neither its top candidates nor its ids."""
        part = replace(self, spectra=self.spectra._replace(ids=()), matches=[], second_matches=[])
        vars(part)["quality"] = self.quality
        return part

    def paired_index(self) -> Ints:
        """Return for each spectrum the partner that was scored with it, or -1."""
        partner = np.full(len(self.spectra.ids), -1)
        for acquisition, _ in self.scored_as:
            if acquisition.pairing:
                partner[acquisition.rows] = acquisition.pairing.acquisition.rows
        return partner


def joined_run(outline: Spectra, parts: Sequence[tuple[int, Run]]) -> Run:
    """Return the record of a long run from those of its parts, each with the spectra before it.

    Groups that are scored alike in several parts become one.
    """
    groups: dict[object, tuple[Acquisition, str]] = {}
    for first, part in parts:
        partner_of: object = None
        for acquisition, model in part.scored_as:
            key = (model, acquisition.kind, partner_of)
            own, partner_of = _shifted(acquisition, first), key if acquisition.pairing else None
            groups[key] = (_joined(groups[key][0], own) if key in groups else own, model)
    head, rest = parts[0][1], [part for _, part in parts]
    run = Run(
        head.name,
        head.source,
        outline.fingerprint(),
        SpectrumFacts.of(outline),
        list(groups.values()),
        dict(sum((Counter(part.skipped) for part in rest), Counter[str]())),
        max((part.learned for part in rest), key=len),
        outcompeted=[each for part in rest for each in part.outcompeted],
        chosen=[
            (psms.shifted(first), score) for first, part in parts for psms, score in part.chosen
        ],
    )
    run.quality[:] = np.concatenate([part.quality for part in rest])
    return run


def _shifted(acquisition: Acquisition, first: int) -> Acquisition:
    if pairing := acquisition.pairing:
        pairing = pairing._replace(acquisition=_shifted(pairing.acquisition, first))
    return acquisition._replace(rows=acquisition.rows + first, pairing=pairing)


def _joined(one: Acquisition, other: Acquisition) -> Acquisition:
    pairing = None
    if one.pairing and other.pairing:
        steps = np.append(one.pairing.steps, other.pairing.steps)
        pairing = Pairing(steps, _joined(one.pairing.acquisition, other.pairing.acquisition))
    return one._replace(rows=np.append(one.rows, other.rows), pairing=pairing)


def runs_table(runs: Sequence[Run]) -> pa.Table:
    """Return the view `runs`."""

    def acquisitions(run: Run) -> list[dict[str, Any]]:
        return [
            {
                "spectra": len(acquisition.rows),
                "activation": str(acquisition.activation),
                "resolution": str(acquisition.resolution),
                "fragment_tol": str(acquisition.tolerance),
                "model": model,
                **(acquisition.masses.describe() if acquisition.masses else {}),
                **({"paired_with_next": True} if acquisition.pairing else {}),
            }
            for acquisition, model in run.scored_as
        ]

    columns: dict[str, object] = {
        "run": [run.name for run in runs],
        "source": [run.source for run in runs],
        "fingerprint": [run.fingerprint for run in runs],
        "spectra": [len(run.spectra.ids) for run in runs],
        "skipped": [json.dumps(run.skipped) for run in runs],
        "learned_flags": [run.learned or None for run in runs],
        "acquisitions": [json.dumps(acquisitions(run)) for run in runs],
    }
    return make_table("runs", columns)
