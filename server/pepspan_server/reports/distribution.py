"""A stored spectrum's generating function and profile, computed again from its stored peaks.

The index is not at hand, so random peptides have the residues of ordinary proteins. The match is
scored again too, so that it is marked on the scale of its own distribution.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.alphabet import Chemistry
from pepspan_engine.chemistry.masses import PROTON
from pepspan_engine.chemistry.modifications import Place
from pepspan_engine.chemistry.tolerance import Tolerance, parse_tolerance
from pepspan_engine.matching import Matcher, SecondSpectra
from pepspan_engine.phospho.observation import phosphates_of_tokens
from pepspan_engine.phospho.tables import loss_tables
from pepspan_engine.pvalues.edges import make_graph, raw_score
from pepspan_engine.pvalues.generating_function import score_distribution
from pepspan_engine.pvalues.random_peptides import typical_composition
from pepspan_engine.pvalues.shifted import without_shift
from pepspan_engine.runtime.arrays import Bytes, Floats, Ints, offsets_of
from pepspan_engine.runtime.errors import DamageError
from pepspan_engine.runtime.settings import declared, resolve
from pepspan_engine.scoring.model import Model, shipped_model
from pepspan_engine.scoring.phospho_network import LABILE
from pepspan_engine.scoring.shifts import parent_masses
from pepspan_engine.scoring.tables import ModelTables
from pepspan_engine.scoring.vectors import add_vectors, empty_vectors, fill_rank_vectors
from pepspan_engine.sequencing.dictionary import Dictionary, SequencingQuery, questions
from pepspan_engine.sequencing.spelling import make_spelling
from pepspan_engine.spectra.activation import SHIPPED_MODELS
from pepspan_engine.spectra.batch import Resolution, Spectra
from pepspan_engine.spectra.peaks import PeakCleaning
from pepspan_engine.spectra.queries import Queries
from pepspan_engine.top_candidates import ScoringSetup
from pepspan_indexer.settings import LONGEST, IndexSettings
from pepspan_server.denovo.settings import HEAVIEST_PRECURSOR
from pepspan_server.readers.peptide_notation import C_TERMINUS, split_proforma
from pepspan_server.reports.ions import AnnotatedSpectrum, shift_of
from pepspan_server.reports.stored import ScoringMethod, StoredSpectrum
from pepspan_server.results.channels import adds_labels, stored_cascade_mods, stored_labelling
from pepspan_server.scorers import MODEL_NAMES, cleaning_for
from pepspan_server.search.cascade import further_mods
from pepspan_server.settings import SearchSettings
from pepspan_server.store.stored_search import Row, StoredSearch

_AS_IN_A_PEPTIDE = {Place.PROTEIN_N_TERM: Place.N_TERM, Place.PROTEIN_C_TERM: Place.C_TERM}
_DEPTH = 400
"""How far scores are computed below 0, or below a match that scores less: past the commonest."""
_WIDEST_WINDOW = Tolerance(-3.0, 3.0, is_ppm=False)


class Distribution(NamedTuple):
    """The distribution of the scores of all peptides for one spectrum, and the match in it."""

    charge: int
    scores: Ints
    """The raw scores, descending from the best of any peptide."""
    probability: Floats
    profile: Floats
    """The probability of a fragmentation site at each nominal prefix mass."""
    match_score: int | None = None
    match_sites: Ints | None = None
    """The nominal prefix masses of the match's fragmentation sites."""

    @property
    def spec_evalue(self) -> float:
        """The probability of a score at least as high as the match's."""
        assert self.match_score is not None
        return float(self.probability[self.scores >= self.match_score].sum())


def distribution_of(
    search: StoredSearch, annotated: Sequence[AnnotatedSpectrum], psm: Row | None
) -> Distribution | None:
    """Return a spectrum's score distribution, at the mass of its PSM if it has one.

    Return None if there is no precursor, no peptide of its mass, or it is too heavy.
    """
    builder = _DistributionBuilder(search, annotated, psm["proforma"] if psm else "")
    return builder.of_match(psm) if psm else builder.of_unknown()


class _DistributionBuilder:
    """The search's chemistry and settings, rebuilt to score one spectrum or pair again."""

    def __init__(
        self, search: StoredSearch, annotated: Sequence[AnnotatedSpectrum], proforma: str
    ) -> None:
        stored, self._annotated = search.settings, annotated
        self._settings = settings = resolve(
            SearchSettings, {name: stored.get(name) for name in declared(SearchSettings)}
        )
        enzyme = declared(IndexSettings)["enzyme"].resolve(stored.get("enzyme"))
        labelling = stored_labelling(stored)
        cascade = further_mods(replace(settings, cascade_mods=stored_cascade_mods(stored)))
        further = tuple(mod for mod in cascade if f"[{mod.name}]" in proforma)
        first, *others = labelling.fixed
        variable = labelling.variable + further
        chemistry = Chemistry(enzyme, first, variable, 1, others, adds_labels(stored))
        channel, self._peptidoform = _tokens(proforma, chemistry)
        self._alphabet = chemistry.alphabets[channel]
        self._spelling = make_spelling(self._alphabet, typical_composition(enzyme))

    def of_match(self, psm: Row) -> Distribution | None:
        """Return the distribution at the PSM's charge and nominal mass, with the PSM marked."""
        alphabet, peptidoform = self._alphabet, self._peptidoform
        # An open search, or another isotope, puts the peptide far from the precursor.
        gap = (psm["precursor_mz"] - PROTON) * psm["charge"] - psm["calculated_mass"]
        window = Tolerance(gap - 0.5, gap + 0.5, is_ppm=False)
        is_labile = LABILE in phosphates_of_tokens(alphabet)[peptidoform]
        if shift := shift_of(psm):
            window, is_labile = Tolerance(min(gap, 0) - 2, max(gap, 0) + 2, is_ppm=False), False
        question = self._question(psm["precursor_mz"], psm["charge"], window, is_labile)
        if question is None:
            return None
        sites = alphabet.nominal_mass[peptidoform].cumsum()
        question = question._replace(nominal_masses=sites[-1:])
        if shift:
            parent = int(parent_masses(np.array(psm["calculated_mass"] + shift.mass)))
            evidence = without_shift(
                question.evidence,
                peptidoform,
                alphabet.nominal_mass,
                shift.position,
                shift.mass,
                parent,
            )
            question = question._replace(evidence=evidence)
        if (dictionary := Dictionary.of(question, self._spelling, 0.0)) is None:
            return None
        score = int(raw_score(peptidoform, alphabet, question.evidence))
        found = self._distribution(question, dictionary, min(score, dictionary.best))
        return found._replace(match_score=score, match_sites=sites[1:-2])

    def of_unknown(self) -> Distribution | None:
        """Return the distribution of a spectrum without a PSM.

        As in de novo sequencing, the charge is chosen by the summed odds of all its peptides.
        """
        (record, *_), method, _ = self._annotated[0]
        if record["precursor_mz"] is None:
            return None
        window = parse_tolerance(method.precursor_tol or str(self._settings.precursor_tol))
        if window.width_da(1000.0) > _WIDEST_WINDOW.width_da(1000.0):
            window = _WIDEST_WINDOW
        by_charge = [
            (question, dictionary)
            for charge in record["charges"] or self._settings.charges
            if (question := self._question(record["precursor_mz"], charge, window))
            and len(question.nominal_masses)
            and (dictionary := Dictionary.of(question, self._spelling, 0.0))
        ]
        if not by_charge:
            return None
        question, dictionary = max(by_charge, key=lambda each: each[1].log_evidence())
        return self._distribution(question, dictionary, dictionary.best)

    def _distribution(
        self, question: SequencingQuery, dictionary: Dictionary, top: int
    ) -> Distribution:
        peptides, lowest = self._spelling.peptides, min(top, 0) - _DEPTH
        scores = np.arange(dictionary.best, lowest - 1, -1)
        probability = np.zeros(len(scores))
        for mass in question.nominal_masses.tolist():
            graph = make_graph(question.evidence, mass, peptides)
            own = score_distribution(graph, peptides, lowest)[1]
            probability[len(scores) - len(own) :] += own
        profile = dictionary.site_probabilities(None)
        return Distribution(question.charge, scores, probability, profile)

    def _question(
        self, precursor_mz: float, charge: int, window: Tolerance, is_labile: bool = False
    ) -> SequencingQuery | None:
        """Return the spectrum's score vectors at one precursor, or None if it cannot be scored."""
        mass = (precursor_mz - PROTON) * charge
        if charge < 1 or not 0 < mass <= HEAVIEST_PRECURSOR:
            return None
        (tables, cleaning), *partners = (self._scoring(each.method) for each in self._annotated)
        matcher = Matcher(
            ScoringSetup(self._alphabet, tables, ranks_by_hypergeometric=False),
            cleaning,
            window,
            isotope_errors=(0,),
            longest=LONGEST,
            second=SecondSpectra(np.array([1]), *partners[0]) if partners else None,
        )
        spectra = _as_spectra([each.spectrum for each in self._annotated])
        batch = matcher.prepare(spectra, Queries(*(np.array([x]) for x in (0, charge, mass))))
        if is_labile and (network := model_of(self._annotated[0].method).network):
            # As in the search, the loss of the phosphate is evidence for such a peptide alone.
            queries, peaks, vectors, *_ = batch.prepared
            losses = empty_vectors(queries, batch.windows, LONGEST)
            fill_rank_vectors(losses, queries, peaks, loss_tables(network, tables))
            add_vectors(vectors, losses)
        return next(questions(batch, tables, self._spelling), None)

    def _scoring(self, method: ScoringMethod) -> tuple[ModelTables, PeakCleaning]:
        model, may_drift = model_of(method), method.resolution is Resolution.LOW
        cleaning = cleaning_for(model, method.tolerance, may_drift, self._settings.recalibrate)
        return model.tables(method.tolerance), cleaning


def _tokens(proforma: str, chemistry: Chemistry) -> tuple[int, Bytes]:
    """Return the first channel that has a stored peptidoform, and its tokens with both termini."""
    if not proforma:
        return 0, np.zeros(0, np.uint8)
    sequence, modifications = split_proforma(proforma)
    tags = defaultdict[int, str](str)
    for position, name in modifications:
        tags[position] += f"[{name}]"
    first, last = tags[0] and f"{tags[0]}-", tags[C_TERMINUS] and f"-{tags[C_TERMINUS]}"
    texts = [first, *(letter + tags[at] for at, letter in enumerate(sequence, 1)), last]
    keys = list(zip([Place.N_TERM, *sequence.encode(), Place.C_TERM], texts, strict=True))
    for channel, alphabet in enumerate(chemistry.alphabets):
        # Of the tokens that are written alike, the lowest is the canonical one.
        by_text = {
            (_AS_IN_A_PEPTIDE.get(plain, plain), chemistry.proforma(bytes([token]), channel)): token
            for token, plain in reversed(list(enumerate(alphabet.plain.tolist())))
        }
        if all(key in by_text for key in keys):
            return channel, np.array([by_text[key] for key in keys], np.uint8)
    raise DamageError(f"the stored peptide {proforma} does not fit the settings of its search.")


def model_of(method: ScoringMethod) -> Model:
    """Return the method's model. The store lacks a trained one, so a shipped one replaces it."""
    name = method.model if method.model in SHIPPED_MODELS else MODEL_NAMES.get(method.activation)
    return shipped_model(name or "hcd").at_resolution(method.resolution)


def _as_spectra(stored: Sequence[StoredSpectrum]) -> Spectra:
    """Return the peaks as `Spectra` without precursors, which the query supplies."""
    count = len(stored)
    return Spectra(
        ids=[""] * count,
        scan=np.full(count, -1),
        retention_time_s=np.full(count, np.nan),
        activation=np.zeros(count, np.uint8),
        resolution=np.zeros(count, np.uint8),
        precursor_offsets=np.zeros(count + 1, np.int64),
        precursor_mz=np.zeros(0),
        precursor_charge=np.zeros(0, np.int8),
        peak_offsets=offsets_of([len(each.mz) for each in stored]),
        mz=np.concatenate([each.mz for each in stored]),
        intensity=np.concatenate([each.intensity for each in stored], dtype=np.float32),
        isolation_low=np.full(count, np.nan),
        isolation_high=np.full(count, np.nan),
    )
