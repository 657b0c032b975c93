"""The rescoring pipeline: spectra and another engine's matches in, run by run, and hits out."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pepspan_engine.chemistry.alphabet import Chemistry
from pepspan_engine.precursors.mass_errors import mass_errors
from pepspan_engine.runtime.arrays import Floats, Ints
from pepspan_engine.runtime.errors import InputError
from pepspan_engine.runtime.settings import describe, resolve
from pepspan_engine.scoring.matches import Matches
from pepspan_engine.scoring.model import Model
from pepspan_engine.spectra.batch import Spectra
from pepspan_engine.statistics.features import likelihood_of
from pepspan_engine.statistics.rescoring import TopCandidates
from pepspan_indexer.settings import LONGEST
from pepspan_server.given_matches import GivenMatch
from pepspan_server.match_settings import MatchSettings
from pepspan_server.rescore.admission import Admitted, admit_matches
from pepspan_server.rescore.peptidoforms import GivenPeptidoforms
from pepspan_server.rescore.scoring import plan_tasks, score_task
from pepspan_server.rescore.settings import RescoreSettings
from pepspan_server.rescore.space import precursor_window, search_space
from pepspan_server.rescore.validation import RescoredPsms, add_rivals, final_scores, judge
from pepspan_server.runs import Run, runs_table
from pepspan_server.scorers import Group, Scorers, require_usable
from pepspan_server.store.hit_store import Hits
from pepspan_server.store.schema import make_table
from pepspan_server.task import Task
from pepspan_server.workers import Workers


class _Scored(NamedTuple):
    """The matches of one run, in order of spectrum and charge."""

    run: Run
    given: list[GivenMatch]
    proforma: list[str]
    matches: Matches
    """Their spectra count across the runs, and their `evalue` is that of a single candidate."""
    group: Ints


class Rescorer:
    """Scores runs as they are added, keeping no peaks, and judges them together."""

    def __init__(self, settings: RescoreSettings, model: Model | None, workers: Workers) -> None:
        self._settings, self._workers, self._progress = settings, workers, workers.progress
        # The alphabet and the window follow from the matches, and replace these.
        shared = {name: describe(settings)[name] for name in ("fragment_tol", "activation")}
        # The engine has matched each spectrum alone, and has chosen its charge.
        shared |= {"pairs": "off", "correct_precursors": "off"}
        plain = Chemistry(settings.enzyme, (), (), 0)
        self._scorers = Scorers(plain, resolve(MatchSettings, shared), model, LONGEST)
        self._runs: list[Run] = []
        self._scored: list[_Scored] = []
        self._refused = Counter[str]()

    def add_run(
        self, name: str, source: str, spectra: Spectra, given: Sequence[GivenMatch]
    ) -> None:
        """Matches that cannot be scored are counted by reason, under `not_rescored`."""
        run, groups = self._scorers.admit(name, source, spectra, self._runs, self._workers)
        # The window that the scorers assume is not the one that the matches are judged by.
        run.scored_as[:] = [(each._replace(masses=None), model) for each, model in run.scored_as]
        usable = {index for group in groups for index in group.queries.spectrum.tolist()}
        admitted = admit_matches(given, spectra, usable, self._settings)
        self._refused += admitted.refused
        if admitted.matches:
            self._score(run, spectra, groups, admitted)
        self._runs.append(run)

    def finish(self) -> Hits:
        settings, parts = self._settings, self._scored
        require_usable(self._runs)
        if not parts:
            reasons = "; ".join(f"{n:,}: {why}" for why, n in self._refused.most_common())
            raise InputError(f"no PSM can be rescored ({reasons or 'there is none'}).")
        self._progress.stage("Estimating error rates")
        given = [match for part in parts for match in part.given]
        matches = Matches.concatenate([part.matches for part in parts])
        window = precursor_window(matches, settings)
        space = search_space(given, matches, window, settings)
        self._progress.note(f"Precursor window {window.tolerance}; search space: {space.basis}")
        if space.is_guess:
            self._progress.warn(
                f"E-values and the expected FDR rest on {space.basis}; give --database-size."
            )
        matches = matches._replace(evalue=matches.evalue * space.target_candidates)
        matches.scores["candidates"] = np.ceil(2 * space.target_candidates)
        add_rivals(matches)

        errors, elution = (
            mass_errors(matches.queries.neutral_mass, matches.scores["calculated_mass"], *window),
            [r.spectra.elution() for r in self._runs],
        )
        top_candidates = TopCandidates(
            matches=matches,
            errors=errors,
            primary=-np.log10(matches.evalue),
            group=np.concatenate([part.group for part in parts]),
            elution=np.concatenate(elution)[matches.queries.spectrum],
        )
        score, scored_by = final_scores(top_candidates, settings.rescoring, self._progress)
        if not matches.scores["is_decoy"].any():
            self._progress.warn("no decoys, so no q-values; if there are, give --decoy-prefix.")
        searched = sum(len(p.run.spectra.ids) - sum(p.run.skipped.values()) for p in parts)
        validated = judge(matches, score, np.array([m.engine_score for m in given]), searched)
        facts = {
            "precursor_tol": str(window.tolerance),
            "isotope_errors": ",".join(map(str, window.isotope_errors)),
            "search_space": space.basis,
            "not_rescored": dict(self._refused),
        }
        tables = {
            "runs": runs_table(self._runs),
            "rescored": _table(parts, top_candidates, space.target_candidates, validated),
        }
        return Hits(describe(settings) | facts, scored_by, settings.fdr, tables, Task.RESCORE)

    def _score(self, run: Run, spectra: Spectra, groups: list[Group], admitted: Admitted) -> None:
        self._progress.stage(f"Rescoring {run.name}", len(admitted.matches))
        spelling = GivenPeptidoforms(admitted.matches, self._settings)
        nulls, first_group = spelling.nulls(), sum(len(each.scored_as) for each in self._runs)
        futures = [
            (number, self._workers.pool.submit(score_task, task, admitted, spectra))
            for number, group in enumerate(groups, first_group)
            for task in plan_tasks(admitted, group, nulls)
        ]
        results = []
        for number, future in futures:
            own, found = future.result()
            results.append((own, found, np.full(len(own), number)))
            self._progress.advance(len(own))
        all_rows, all_matches, all_groups = zip(*results, strict=True)
        order = np.argsort(rows := np.concatenate(all_rows))
        self._refused += Counter({"no fragment peaks": len(admitted.matches) - len(rows)})
        if len(rows):
            first_spectrum = sum(len(each.spectra.ids) for each in self._runs)
            self._scored.append(
                _Scored(
                    run,
                    [admitted.matches[row] for row in rows[order].tolist()],
                    [spelling.proforma(row) for row in rows[order].tolist()],
                    Matches.concatenate(all_matches).take(order).shifted(first_spectrum),
                    np.concatenate(all_groups)[order],
                )
            )


def _table(
    parts: Sequence[_Scored],
    top_candidates: TopCandidates,
    candidates: Floats,
    validated: RescoredPsms,
) -> pa.Table:
    rows = [(part.run, match) for part in parts for match in part.given]
    matches, errors, given = (
        top_candidates.matches,
        top_candidates.errors,
        [match for _, match in rows],
    )
    scores = matches.scores
    numbers = {
        "engine_score": np.array([match.engine_score for match in given], np.float64),
        "isotope_error": errors.isotope_error,
        "precursor_error_ppm": errors.daltons / scores["calculated_mass"] * 1e6,
        "target_candidates": candidates,
        "evalue": matches.evalue,
        "likelihood": likelihood_of(matches),
        **{name: scores[name] for name in ("raw_score", "denovo_score", "spec_evalue")},
        **validated._asdict(),
    }
    columns = {
        "run": [run.name for run, _ in rows],
        "spectrum_id": [run.spectra.ids[match.spectrum_index] for run, match in rows],
        "proforma": [text for part in parts for text in part.proforma],
        "proteins": [match.proteins or None for match in given],
        "engine_rank": [match.engine_rank or None for match in given],
        **{
            name: [getattr(match, name) for match in given]
            for name in ("spectrum_index", "charge", "sequence", "is_decoy")
        },
        **{name: pa.array(each, mask=np.isnan(each)) for name, each in numbers.items()},
    }
    table = make_table("rescored", columns)
    return table.take(np.lexsort((validated.rank, matches.queries.spectrum)))
