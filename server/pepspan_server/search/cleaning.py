"""Removing noise peaks with a classifier that is trained on the run's own confident matches."""

from collections.abc import Sequence
from concurrent.futures import Executor

import numpy as np

from pepspan_engine.chemistry.alphabet import Alphabet
from pepspan_engine.quality.classifier import TrainingSpectrum, clean, learn_peaks
from pepspan_engine.runtime.arrays import Hashes
from pepspan_engine.scoring.fragments import ladder_of
from pepspan_engine.scoring.matches import Matches
from pepspan_engine.spectra.batch import Spectra
from pepspan_engine.statistics.confidence import Confidence, confidence_of
from pepspan_server.scorers import Group
from pepspan_server.search.first_pass import first_pass
from pepspan_server.search.group_search import GroupSearch


def search_cleaned(
    search: GroupSearch, spectra: Spectra, matches: Matches
) -> tuple[Spectra, Matches]:
    """Return the spectra without their likely noise, and the first pass repeated on them.

    With too few confident matches to learn from, both are returned as they are.
    """
    others = search.searcher.chemistry.alphabets[1:]
    if (denoised := cleaned(spectra, search.group, matches, search.workers.pool, others)) is None:
        search.workers.progress.note(
            f"{search.run}: too few confident matches to learn which peaks are noise."
        )
        return spectra, matches
    return denoised, first_pass(search, denoised)


def fold_keys(spectra: int, matches: Matches, confidence: Confidence) -> Hashes:
    """Return the key that picks each spectrum's cross-validation fold.

    It is the hash of its best peptide, true or false, so that repeats of a spectrum share a fold.
    """
    key = np.arange(spectra, dtype=np.uint64)
    key[matches.queries.spectrum[confidence.best]] = matches.scores["peptide_hash"][confidence.best]
    return key


def cleaned(
    spectra: Spectra,
    group: Group,
    matches: Matches,
    pool: Executor,
    other_channels: Sequence[Alphabet] = (),
) -> Spectra | None:
    """Return all the spectra, with the group's cleaned; or None if there is too little to learn."""
    confidence, alphabets = (
        confidence_of(matches),
        (group.matcher.scoring.alphabet, *other_channels),
    )
    key = fold_keys(len(spectra), matches, confidence)
    positives = matches.take(confidence.positives)
    # The fragments that carry an open search's shift would pass for noise.
    positives = positives.take(np.flatnonzero(positives.scores["shift_position"] == 0))
    training_set = [
        TrainingSpectrum(
            int(row),
            int(charge),
            ladder_of(peptidoform[: length + 2], alphabets[channel]).prefix_mass,
        )
        for row, charge, peptidoform, length, channel in zip(
            *positives.queries[:2],
            positives.peptidoforms,
            positives.scores["length"],
            positives.scores["channel"],
            strict=True,
        )
    ]
    if pairing := group.acquisition.pairing:
        own, partners = group.acquisition.rows, pairing.acquisition.rows
        key[partners], partner_of = key[own], dict(zip(own, partners, strict=True))
        training_set += [example._replace(row=partner_of[example.row]) for example in training_set]
    learned = (
        learn_peaks(spectra, each, training_set, key, pool.map) for each, _ in group.scored_as
    )
    classifiers = [classifier for classifier in learned if classifier]
    return clean(spectra, classifiers, pool.map) if classifiers else None
