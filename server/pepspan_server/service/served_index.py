"""One index as a server holds it: open, warm, and with the searchers that were last used."""

import json
from functools import lru_cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.masses import PROTON
from pepspan_engine.runtime.errors import DamageError, SettingError
from pepspan_engine.runtime.progress import SILENT
from pepspan_engine.runtime.settings import as_flags, describe, resolve
from pepspan_engine.scoring.model import Model, parse_model, shipped_model
from pepspan_engine.search_space.budget import Origin
from pepspan_engine.spectra.activation import SHIPPED_MODELS
from pepspan_engine.spectra.isolation import USUAL_ISOLATION
from pepspan_indexer.index import Index
from pepspan_indexer.pinned import PinnedIndex
from pepspan_indexer.support.block_cache import BlockCache
from pepspan_proto.v1 import pepspan_pb2 as pb
from pepspan_server.analysis import GivenRun
from pepspan_server.match_settings import USUAL_ISOTOPE_ERRORS
from pepspan_server.search.pilot.mass_search import PILOT_ISOTOPE_ERRORS
from pepspan_server.search.pipeline import Search
from pepspan_server.search.searcher import Searcher
from pepspan_server.search.second_peptides.precursors import CHARGES_WITHOUT_MS1
from pepspan_server.service import wire_settings, wire_spectra
from pepspan_server.service.refusals import Code, Refusal
from pepspan_server.service.scheduling import InlineExecutor
from pepspan_server.service.tracker import Tracker
from pepspan_server.settings import SearchSettings
from pepspan_server.tolerances import WIDEST_AUTO, with_usual_window
from pepspan_server.workers import Workers

_KEPT_SEARCHERS = 16
_TYPICAL_MASS, _MASS_RANGE = 1500.0, 2000.0
# Roughly how many peptides each kind of class makes of one enzymatic peptide.
_PER_NON_ENZYMATIC_TERMINUS, _PER_SUBSTITUTION, _BASES_PER_PARTNER = 12, 60, 17


class Configured(NamedTuple):
    """A searcher, and what was said while it was made."""

    searcher: Searcher
    notices: tuple[pb.Notice, ...]


class ServedIndex:
    """A verified index under its served name. Its files stay readable for as long as this lives."""

    def __init__(self, name: str, folder: Path, blocks: BlockCache, most_candidates: int) -> None:
        # A resolved path has one spelling, so that it can be found in errors and redacted.
        self.name, self.index = name, PinnedIndex(folder.resolve(), blocks)
        self._folder, self._blocks = folder, blocks
        # Nothing refers back to this object, so it goes the moment that its last search ends.
        self._configure = lru_cache(_KEPT_SEARCHERS)(
            partial(_configure, self.index, most_candidates)
        )
        self.is_replaced = self.is_damaged = False

    @property
    def warning(self) -> str:
        """What is wrong with the index as of the last `check`, or "" if nothing is."""
        if self.is_damaged:
            return (
                f'the files of the index "{self.name}" were changed while the server used them; '
                "it must be restored and reloaded."
            )
        if self.is_replaced:
            return (
                f'the index "{self.name}" has been replaced on the server\'s disk; the earlier one '
                "is served until the server is reloaded."
            )
        return ""

    def check(self) -> None:
        """Look whether the folder holds another index by now, and whether the files are intact."""
        self.is_replaced = self._folder.resolve() != self.index.directory or (
            self.index.is_replaced()
        )
        try:
            if not self.is_damaged:
                self.index.verify()
        except DamageError:
            self.is_damaged = True

    def require_intact(self) -> None:
        """Refuse the call for now if the last `check` found a changed file."""
        if self.is_damaged:
            raise Refusal(Code.UNAVAILABLE, self.warning)

    def configured(self, settings: pb.Settings) -> Configured:
        """Return the searcher for these settings, or refuse them as too costly."""
        self.require_intact()
        return self._configure(settings.SerializeToString(deterministic=True))

    def describe(self) -> pb.IndexInfo:
        """Return the index's name, settings and size."""
        index = self.index
        counts = {origin: space.peptide_count for origin, space in index.spaces.items()}
        return pb.IndexInfo(
            name=self.name,
            settings_json=json.dumps(describe(index.settings)),
            protein_peptides=counts.get(Origin.PROTEIN),
            genome_peptides=counts.get(Origin.GENOME),
            junction_halves=index.junctions.half_count if index.junctions else 0,
            warning=self.warning,
        )

    def warm(self, cache_bytes: int) -> None:
        """Decode blocks until the shared cache holds `cache_bytes`, and load the kernels."""
        for space in self.index.spaces.values():
            for _ in space.blocks(np.zeros(1), np.full(1, np.inf)):
                if self._blocks.held_bytes >= cache_bytes * 0.95:
                    break
        _load_kernels(self.index)


def _configure(index: Index, most_candidates: int, settings: bytes) -> Configured:
    message, tracker = pb.Settings.FromString(settings), Tracker()
    given, model = wire_settings.settings_of(message), model_of(message)
    searcher = Searcher(index, given, model, tracker)
    is_automatic = not (given.precursor_tol and given.isotope_errors)
    if is_automatic and _candidates_per_spectrum(searcher) > most_candidates:
        given, tracker = with_usual_window(given), Tracker()
        searcher = Searcher(index, given, model, tracker)
        tracker.note(
            "This server admits no window as wide as learning may need with this index, so "
            f"taking {as_flags(given, ['precursor_tol', 'isotope_errors'])}"
        )
    if (estimate := _candidates_per_spectrum(searcher)) > most_candidates:
        raise Refusal(
            Code.OUT_OF_RANGE,
            f"these settings give about {estimate:,.0f} candidates for each spectrum, "
            f"and this server admits {most_candidates:,}; narrow the search.",
        )
    return Configured(searcher, tuple(tracker.notices))


def model_of(message: pb.Settings) -> Model | None:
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
    for each in (space.search_class for space in searcher.spaces):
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
    forms = sum(len(each.combinations) for each in searcher.chemistry.alphabets)
    candidates = peptides * min(window / _MASS_RANGE, 1)
    if settings.second_peptides:
        # Without MS1 scans every mass of the window is tried. A file's own width is not known yet.
        window = (settings.isolation_width or USUAL_ISOLATION) * sum(CHARGES_WITHOUT_MS1)
        candidates += searcher.spaces[0].source.peptide_count * window / _MASS_RANGE
    return candidates * forms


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
