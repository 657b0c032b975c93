"""The served indexes, kept warm in one bounded cache, and the searchers that were last used."""

import json
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.masses import PROTON
from pepspan_engine.runtime.errors import SettingError, suggestion
from pepspan_engine.runtime.progress import SILENT, Progress
from pepspan_engine.runtime.settings import as_flags, describe, resolve
from pepspan_engine.scoring.model import Model, parse_model, shipped_model
from pepspan_engine.search_space.budget import Origin
from pepspan_engine.spectra.activation import SHIPPED_MODELS
from pepspan_indexer.index import Index
from pepspan_indexer.support.block_cache import BlockCache
from pepspan_proto.v1 import pepspan_pb2 as pb
from pepspan_server.analysis import GivenRun
from pepspan_server.match_settings import USUAL_ISOTOPE_ERRORS
from pepspan_server.plan import Plan
from pepspan_server.search.pilot.mass_search import PILOT_ISOTOPE_ERRORS
from pepspan_server.search.pipeline import Search
from pepspan_server.search.searcher import Searcher
from pepspan_server.service import wire_spectra
from pepspan_server.service.refusals import Code, Refusal
from pepspan_server.service.scheduling import InlineExecutor
from pepspan_server.service.wire_settings import settings_of, task_of
from pepspan_server.settings import SearchSettings
from pepspan_server.task import Task
from pepspan_server.tolerances import WIDEST_AUTO, with_usual_window
from pepspan_server.workers import Workers

_KEPT_SEARCHERS = 16
_TYPICAL_MASS, _MASS_RANGE = 1500.0, 2000.0
# Roughly how many peptides each kind of class makes of one enzymatic peptide.
_PER_NON_ENZYMATIC_TERMINUS, _PER_SUBSTITUTION, _BASES_PER_PARTNER = 12, 60, 17


class Notices(Progress):
    """Progress that keeps its messages until they can be sent to the client."""

    def __init__(self) -> None:
        self.unsent: list[pb.Notice] = []

    def note(self, message: str) -> None:
        self.unsent.append(pb.Notice(text=message))

    def warn(self, message: str) -> None:
        self.unsent.append(pb.Notice(text=message, is_warning=True))


class Configured(NamedTuple):
    """A searcher, and what was said while it was made."""

    searcher: Searcher
    notices: tuple[pb.Notice, ...]


class Catalog:
    """The served indexes by name, and a cache of searchers by index and settings."""

    def __init__(
        self, directories: Mapping[str, Path], cache_bytes: int, most_candidates: int
    ) -> None:
        self.blocks, self._most_candidates = BlockCache(cache_bytes), most_candidates
        self._indexes = {name: Index(path, self.blocks) for name, path in directories.items()}
        self.names_by_key = {index.manifest.key: name for name, index in self._indexes.items()}
        self._configure = lru_cache(_KEPT_SEARCHERS)(self._configure_anew)

    def configured(self, index: str, settings: pb.Settings) -> Configured:
        """Return the searcher for these settings, or refuse them as too costly."""
        if index not in self._indexes:
            hint = suggestion(index[:100], self._indexes) or f" It has {', '.join(self._indexes)}."
            raise Refusal(Code.NOT_FOUND, f'the server has no index "{index[:100]}".{hint}')
        return self._configure(index, settings.SerializeToString(deterministic=True))

    def plan(self, request: pb.Open) -> tuple[Plan, tuple[pb.Notice, ...]]:
        """Return what a stream is to do, and what its client should be told about that."""
        if (task := task_of(request.task)) is Task.SEARCH:
            searcher, notices = self.configured(request.index, request.settings)
            return Plan(task, searcher.settings, searcher=searcher), notices
        if request.index:
            raise SettingError(f"the task {task} takes no index; leave it empty.")
        return Plan(task, settings_of(request.settings, task), _model(request.settings)), ()

    def describe(self) -> list[pb.IndexInfo]:
        """Return each index's name, settings and size."""

        def peptides(index: Index, origin: Origin) -> int:
            return index.spaces[origin].peptide_count if origin in index.spaces else 0

        return [
            pb.IndexInfo(
                name=name,
                settings_json=json.dumps(describe(index.settings)),
                protein_peptides=peptides(index, Origin.PROTEIN),
                genome_peptides=peptides(index, Origin.GENOME),
                junction_halves=index.junctions.half_count if index.junctions else 0,
            )
            for name, index in self._indexes.items()
        ]

    def warm(self) -> None:
        """Verify every file, decode each index's share of the cache, and load the kernels."""
        for number, index in enumerate(self._indexes.values(), start=1):
            index.verify()
            share = self.blocks.budget_bytes * number // len(self._indexes)
            for space in index.spaces.values():
                for _ in space.blocks(np.zeros(1), np.full(1, np.inf)):
                    if self.blocks.held_bytes >= share * 0.95:
                        break
            _load_kernels(index)

    def _configure_anew(self, index: str, settings: bytes) -> Configured:
        message, notices = pb.Settings.FromString(settings), Notices()
        served, given, model = (self._indexes[index], settings_of(message), _model(message))
        searcher = Searcher(served, given, model, notices)
        is_automatic = not (given.precursor_tol and given.isotope_errors)
        if is_automatic and _candidates_per_spectrum(searcher) > self._most_candidates:
            given, notices = with_usual_window(given), Notices()
            searcher = Searcher(served, given, model, notices)
            notices.note(
                "This server admits no window as wide as learning may need with this index, so "
                f"taking {as_flags(given, ['precursor_tol', 'isotope_errors'])}"
            )
        if (estimate := _candidates_per_spectrum(searcher)) > self._most_candidates:
            raise Refusal(
                Code.OUT_OF_RANGE,
                f"these settings give about {estimate:,.0f} candidates for each spectrum, "
                f"and this server admits {self._most_candidates:,}; narrow the search.",
            )
        return Configured(searcher, tuple(notices.unsent))


def _model(message: pb.Settings) -> Model | None:
    """Return the model that was sent or named, if any. A name is never looked up as a file."""
    if message.model_json:
        return parse_model(message.model_json, message.model[:100] or "the given model")
    if message.model and message.model.lower() not in SHIPPED_MODELS:
        raise SettingError(
            f"the model must be one of {', '.join(SHIPPED_MODELS)}, or be sent as model_json."
        )
    return shipped_model(message.model.lower()) if message.model else None


def _candidates_per_spectrum(searcher: Searcher) -> float:
    """Estimate the peptidoforms that one spectrum would be scored against."""
    index, settings, peptides = searcher.index, searcher.settings, 0.0
    for each in searcher.classes:
        if each.graph:
            peptides += index.space_of(each).peptide_count
        elif each.is_ab_initio and index.junctions:
            peptides += index.junctions.half_count * index.settings.max_intron / _BASES_PER_PARTNER
        else:
            growth = (
                _PER_NON_ENZYMATIC_TERMINUS** each.non_enzymatic_termini
                * _PER_SUBSTITUTION ** (each.origin is Origin.VARIANT)
            )
            peptides += index.spaces[each.source].peptide_count * growth
    tolerance = settings.precursor_tol or WIDEST_AUTO
    isotopes = settings.isotope_errors or (
        PILOT_ISOTOPE_ERRORS if tolerance.is_accurate_mass else USUAL_ISOTOPE_ERRORS
    )
    window = len(isotopes) * tolerance.width_da(_TYPICAL_MASS)
    return peptides * min(window / _MASS_RANGE, 1) * len(searcher.chemistry.alphabet.combinations)


def _load_kernels(index: Index) -> None:
    """Search one made-up spectrum against the stored peptides, and throw the result away."""
    space = next(iter(index.spaces.values()))
    mass = next(space.blocks(np.zeros(1), np.full(1, np.inf))).neutral_mass[-1]
    peaks = np.linspace(150, mass, 40)
    spectrum = pb.Spectrum(
        precursors=[pb.Precursor(mz=mass / 2 + PROTON, charge=2)],
        mz=peaks.astype("<f8").tobytes(),
        intensity=peaks.astype("<f4").tobytes(),
    )
    settings = resolve(SearchSettings, {"penalties": "genome=0", "budget": 1})
    search = Search(
        Searcher(index, settings, None, SILENT), Workers(InlineExecutor(), 1 << 20, SILENT)
    )
    search.add_run(GivenRun("", "", wire_spectra.spectra_of([spectrum])))
    search.finish()
