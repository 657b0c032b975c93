"""Recognises a file of PSMs by its content, and completes what its format's reader finds."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from pepspan_engine.chemistry.unimod import Entry
from pepspan_engine.runtime.errors import InputError, SettingError
from pepspan_engine.runtime.progress import SILENT, Progress
from pepspan_indexer.support.text_files import decode, line_error, peek, quote, read_chunks
from pepspan_server.given_matches import GivenMatch
from pepspan_server.readers.formats import xml_root
from pepspan_server.readers.peptide_notation import Peptide
from pepspan_server.readers.psms import mzid, pepxml, table
from pepspan_server.readers.psms.record import Psm
from pepspan_server.readers.psms.scores import EngineScore, choose_score
from pepspan_server.readers.psms.settings import ReadingSettings
from pepspan_server.readers.psms.unsaid import complete_peptides
from pepspan_server.readers.spectrum import Malformed
from pepspan_server.rescore.settings import RescoreSettings
from pepspan_server.rescore.shifts import known_shifts

_HEAD_BYTES = 1 << 16
_BY_ROOT = {b"MzIdentML": mzid.read, b"msms_pipeline_analysis": pepxml.read}
_DECOY_TAG = re.compile(
    r"^(?:decoy|rev|reversed?|xxx|random|shuffled?)[_|:-]|^##|\|decoy_|_(?:decoy|reversed)$",
    re.IGNORECASE,
)


class Claim(NamedTuple):
    """A match that has yet to find its spectrum, and what the file says of that."""

    match: GivenMatch
    psm: Psm


@dataclass
class PsmFile:
    path: Path
    claims: list[Claim]
    score_name: str | None
    count: int
    """All PSMs in the file."""
    unmatched: Counter[str] = field(default_factory=Counter)
    """Those left out so far, by reason."""
    examples: dict[str, str] = field(default_factory=dict)

    def leave_out(self, psm: Psm, reason: str, detail: str) -> None:
        self.unmatched[reason] += 1
        self.examples.setdefault(reason, f"line {psm.line}: {detail}")

    def reasons(self) -> list[str]:
        return [
            f"{n:,} {why} (as on {self.examples[why]})" for why, n in self.unmatched.most_common()
        ]


def read_psms(
    path: Path, reading: ReadingSettings, settings: RescoreSettings, progress: Progress = SILENT
) -> PsmFile:
    """`progress` advances by bytes on disk, within a stage that the caller has begun."""
    known = known_shifts((*settings.fixed_mods, *settings.var_mods))
    psms, scores, chosen = _with_scores(path, _iterate(path, known, progress), reading.engine_score)
    if not psms:
        raise InputError(f"{path}: holds no PSMs.")
    _mark_decoys(path, psms, reading.decoy_prefix)
    has_decoys = any(psm.is_decoy or psm.had_decoys for psm in psms)
    peptides = complete_peptides(psms, settings.fixed_mods, settings.var_mods, known, progress)
    file = PsmFile(path, [], chosen and chosen.name, len(psms))
    for psm, peptide, score in zip(psms, peptides, scores, strict=True):
        if peptide:
            file.claims.append(Claim(_match(psm, peptide, score, has_decoys), psm))
        elif psm.peptide is None:
            file.leave_out(psm, "with a peptide that is not understood", quote(psm.written))
        elif psm.marks:
            detail = f"{quote(psm.marks[0].text)} in {quote(psm.written)}; name it with --var-mod"
            file.leave_out(psm, "with a modification of unknown mass", detail)
        else:
            detail = f"{quote(psm.written)} is not {psm.calculated_mass:.3f} Da; check --fixed-mod"
            file.leave_out(psm, "whose peptide has not the stated mass", detail)
    return file


def _iterate(path: Path, known: Sequence[Entry], progress: Progress) -> Iterator[Psm]:
    with closing(read_chunks(path, progress)) as source:
        head, chunks = peek(source, _HEAD_BYTES)
        if not (text := head.lstrip()):
            raise InputError(f"{path}: is empty.")
        if not text.startswith(b"<"):
            yield from table.read(path, chunks, known)
        elif (root := xml_root(path, text)) in _BY_ROOT:
            yield from _BY_ROOT[root](path, chunks, known)
        else:
            raise InputError(
                f"{path}: is XML of the kind <{decode(root)}>; give the PSMs first, as mzIdentML, "
                "pepXML or a table, and then the spectra."
            )


def _with_scores(
    path: Path, found: Iterator[Psm], wanted: str | None
) -> tuple[list[Psm], list[float], EngineScore | None]:
    """One score serves the whole file, for two kinds could not be ranked together."""
    psms, scores, chosen, offered = [], [], None, dict[str, str]()
    for psm in found:
        if chosen is None and not offered.keys() >= psm.scores.keys():
            offered |= psm.scores
            chosen = choose_score(offered, wanted)
        try:
            scores.append(chosen.parse(psm.scores.get(chosen.name)) if chosen else float("nan"))
        except Malformed as cause:
            raise line_error(path, psm.line, str(cause)) from None
        psm.scores.clear()
        psms.append(psm)
    if wanted and psms and chosen is None:
        raise SettingError(
            f'--engine-score: {path} has no "{wanted}"; it has {", ".join(offered) or "no scores"}.'
        )
    return psms, scores, chosen


def _mark_decoys(path: Path, psms: Sequence[Psm], prefix: str | None) -> None:
    """A peptide is a decoy if all its proteins are. Where flags are used, tags are not guessed."""
    if prefix is None and any(psm.is_decoy for psm in psms):
        return
    tag = _DECOY_TAG if prefix is None else re.compile(f"^{re.escape(prefix)}")
    tagged = [psm for psm in psms if psm.proteins and all(map(tag.search, psm.proteins))]
    if prefix is not None and not tagged:
        raise SettingError(
            f'--decoy-prefix: no PSM of {path} has only proteins that begin with "{prefix}"; '
            "check its spelling and case, or leave the flag out."
        )
    for psm in tagged:
        psm.is_decoy = True


def _match(psm: Psm, peptide: Peptide, score: float, has_decoys: bool) -> GivenMatch:
    return GivenMatch(
        spectrum_index=-1,
        charge=psm.charge,
        sequence=peptide.sequence,
        shifts=peptide.shifts,
        is_decoy=psm.is_decoy,
        proteins=";".join(psm.proteins),
        engine_rank=psm.rank,
        engine_score=score,
        target_candidates=psm.candidates / (2 if has_decoys else 1),
    )
