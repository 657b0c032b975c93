"""Trial searches: a few hundred spectra against sequences that are digested on the fly.

They need no index, so any enzyme and any modifications can be tried in a fraction of a second.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.alphabet import Chemistry
from pepspan_engine.chemistry.lookup_tables import token_masses
from pepspan_engine.chemistry.modifications import Modification
from pepspan_engine.chemistry.tolerance import Tolerance
from pepspan_engine.lookup.in_place import Subsequences, score_in_place
from pepspan_engine.matching import Matcher, QueryBatch
from pepspan_engine.pvalues.random_peptides import random_peptides, typical_composition
from pepspan_engine.quality.untrained import best_first
from pepspan_engine.runtime.arrays import Bytes, Ints
from pepspan_engine.runtime.parallel import Map
from pepspan_engine.scoring.band import sweep
from pepspan_engine.scoring.matches import Matches
from pepspan_engine.scoring.model import Model
from pepspan_engine.scoring.shortlist import Shortlist, entries_of, merge_entries
from pepspan_engine.search_space.allowance import make_allowance
from pepspan_engine.search_space.budget import Origin, Penalties
from pepspan_engine.search_space.generated import wanted_masses
from pepspan_engine.search_space.relabelling import Relabelling
from pepspan_engine.spectra.acquisition import Acquisition, find_acquisitions
from pepspan_engine.spectra.batch import Spectra
from pepspan_engine.statistics.confidence import confident_by_evalue
from pepspan_indexer.digest import make_rules
from pepspan_indexer.genome.substitutions import any_substitutions
from pepspan_indexer.lookup.derived import TILE_RESIDUES, Derivation
from pepspan_indexer.settings import IndexSettings
from pepspan_server.match_settings import USUAL_ISOTOPE_ERRORS, MatchSettings, Numbers, Pairs, When
from pepspan_server.scorers import Scorers
from pepspan_server.search.in_place import has_narrow_windows
from pepspan_server.search.spaces import relabelled_rules
from pepspan_server.settings import SearchSettings

_MOST_TILES = 256
"""The most tiles of the sequences that are digested: 17 million residues, evenly spread."""
_TASKS = 4
_MOST_RANKED = 4000


@dataclass(frozen=True)
class Found:
    """A peptidoform that a trial matched confidently, in one spectrum."""

    sequence: str
    proforma: str
    variable_mod: Modification | None
    evalue: float = field(compare=False)


class RankedSpectra(NamedTuple):
    """An even sample of the spectra of a run's commonest acquisition, the most promising first."""

    spectra: Spectra
    acquisition: Acquisition

    def best(self, count: int) -> Spectra:
        return self.spectra.take(np.arange(min(count, len(self.spectra))))


def evenly(rows: Ints, most: int) -> Ints:
    """Return up to `most` of the rows, evenly spread."""
    return rows[np.linspace(0, len(rows) - 1, min(most, len(rows)), dtype=int)]


def sample_of(spectra: Spectra, settings: MatchSettings) -> RankedSpectra:
    """Return the sample of a run that has at least one spectrum."""
    spectra = spectra.take(evenly(np.arange(len(spectra)), _MOST_RANKED))
    kinds = find_acquisitions(spectra, settings.activation, settings.fragment_tol)
    acquisition = max(kinds, key=lambda each: len(each.rows))
    own = spectra.take(acquisition.rows)
    return RankedSpectra(own.take(best_first(own, acquisition.tolerance)), acquisition)


@dataclass(frozen=True)
class Trials:
    """The sequences that trials digest, and what else all trials of a search share."""

    residues: Bytes
    origin: Origin
    settings: SearchSettings
    model: Model | None
    each: Map

    def search(
        self,
        spectra: Spectra,
        digest: IndexSettings,
        variable: Sequence[Modification],
        window: Tolerance,
    ) -> list[Found]:
        """Return the spectra's confident targets, with at most one of the `variable` mods each.

        Each confident decoy takes the weakest target out, so that chance adds about nothing.
        """
        first, *others = self.settings.labelling(digest.fixed_mods).fixed
        chemistry = Chemistry(digest.enzyme, first, variable, 1, others)
        settings = replace(
            self.settings,
            precursor_tol=window,
            isotope_errors=USUAL_ISOTOPE_ERRORS if window.is_accurate_mass else Numbers([0]),
            correct_precursors=When.OFF,
            pairs=Pairs.OFF,
        )
        scorers = Scorers(chemistry, settings, self.model, digest.length.longest)
        composition, parts = typical_composition(digest.enzyme), []
        for group in scorers.groups(spectra)[0]:
            matcher = replace(group.matcher, network=None, localises=False)
            batch = matcher.prepare(spectra, group.queries)
            by_channel = []
            for channel, alphabet in enumerate(chemistry.alphabets):
                own, peptides = (
                    matcher.with_alphabet(alphabet),
                    random_peptides(alphabet, composition),
                )
                found = own.top_candidates(batch, self._shortlist(own, batch, digest), peptides, 0)
                by_channel.append(found.with_scores(channel=channel))
            found = Matches.concatenate(by_channel)
            tries = np.bincount(group.queries.spectrum)[found.queries.spectrum] * len(by_channel)
            parts.append(confident_by_evalue(found._replace(evalue=found.evalue * tries)))
        return _net_targets(Matches.concatenate(parts), chemistry, variable) if parts else []

    def _shortlist(self, matcher: Matcher, batch: QueryBatch, digest: IndexSettings) -> Shortlist:
        """Return each query's best peptidoforms in this digest of the sequences."""
        rules, alphabet = make_rules(digest, self.origin), matcher.scoring.alphabet
        relabelling = Relabelling.of(
            alphabet.mass, token_masses(digest.fixed_mods), rules.digestion
        )
        rules, misses = relabelled_rules(rules, relabelling), rules.digestion.misses
        derivation = Derivation(self.residues, rules, 0, False, any_substitutions())
        allowance = make_allowance(np.inf, Penalties(), misses, digest.missed_cleavages, 1)
        wanted = wanted_masses(*matcher.plain_masses(batch.windows))

        def of_tiles(tiles: Ints) -> Shortlist:
            shortlist = matcher.empty_shortlist(batch.size)
            if len(tiles) and not digest.enzyme.is_specific and has_narrow_windows(matcher):
                parts = [range(at, at + TILE_RESIDUES) for at in tiles * TILE_RESIDUES]
                given = (batch.windows, batch.prepared.rank_vectors, shortlist, parts)
                score_in_place(Subsequences(self.residues, rules), alphabet, allowance, *given)
                return shortlist
            for tile in tiles.tolist():
                for block in derivation.blocks(tile, wanted):
                    sweep(batch.band, block, alphabet, allowance, shortlist)
            return shortlist

        tiles = evenly(np.arange(derivation.tiles), _MOST_TILES)
        merged, *others = self.each(of_tiles, np.array_split(tiles, _TASKS))
        for other in others:
            merge_entries(merged, entries_of(other))
            merged.candidates[:] += other.candidates
        return merged


def _net_targets(
    matches: Matches, chemistry: Chemistry, variable: Sequence[Modification]
) -> list[Found]:
    is_decoy = matches.scores["is_decoy"]
    targets = np.flatnonzero(~is_decoy)
    targets = targets[np.argsort(matches.evalue[targets], kind="stable")]
    kept = matches.take(targets[: max(len(targets) - np.count_nonzero(is_decoy), 0)])
    by_token = {
        int(token): each
        for each in variable
        for token in np.flatnonzero(chemistry.tokens_of([each]))
    }
    return [
        Found(
            chemistry.sequence(tokens),
            chemistry.proforma(tokens),
            next(filter(None, map(by_token.get, tokens)), None),
            evalue,
        )
        for tokens, evalue in zip(kept.trimmed_peptidoforms(), kept.evalue.tolist(), strict=True)
    ]
