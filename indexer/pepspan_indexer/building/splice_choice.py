"""Deciding which splice model a build uses, and the intron limit that follows from it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import pyarrow.parquet as pq

from pepspan_engine.runtime.progress import Progress
from pepspan_engine.search_space.budget import Origin
from pepspan_engine.splicing.length_fitting import intron_limit
from pepspan_engine.splicing.site_fitting import SHARE_LOST
from pepspan_engine.splicing.splice_model import SpliceModel
from pepspan_indexer.annotation.files import read_transcripts
from pepspan_indexer.annotation.splice_training import (
    FEWEST_INTRONS,
    TRAINING_VERSION,
    coding_introns,
    learn_splice_model,
)
from pepspan_indexer.genome.model_files import load_splice_model
from pepspan_indexer.letters import BASES, SEQUENCES, map_letters
from pepspan_indexer.manifest import StoredAnnotation
from pepspan_indexer.settings import (
    AUTO,
    NO_MODEL,
    SHIPPED_SPLICE_MODELS,
    SPLICE_MODEL_NAMES,
    IndexSettings,
)
from pepspan_indexer.support.text_files import as_text

_LARGE_GENOME_BASES = 15_000_000
"""A size above that of bacteria and yeasts, which have few introns or none."""
_NO_ANNOTATION = "there is no --annotation to learn one from"


@dataclass(frozen=True)
class SpliceChoice:
    """The splice model of a build, if it has one, and its settings with nothing left open."""

    settings: IndexSettings
    identity: str = ""
    """What stands for the model in the index's key, so that reusing an index learns nothing."""
    model: Callable[[], SpliceModel | None] = lambda: None
    """Return the model, which the first call may learn: before the reverse strand is written."""
    why_none: str = ""
    """The reason why `auto` gave no model."""


def without_model(settings: IndexSettings, reason: str = "") -> SpliceChoice:
    """Return the choice of no model."""
    return SpliceChoice(settings.with_splice_model(NO_MODEL), why_none=reason)


def choose_splice_model(
    settings: IndexSettings,
    folder: Path,
    annotation: StoredAnnotation | None,
    has_graph: bool,
    progress: Progress,
) -> SpliceChoice:
    """Return the model that the settings ask for, given the sequences packed in `folder`."""
    name, genome = settings.splice_model, folder / Origin.GENOME
    if name == NO_MODEL or not (genome.exists() and (settings.max_intron or has_graph)):
        return without_model(settings)
    if name != AUTO:
        model = load_splice_model(name)
        settings = settings.with_splice_model(_shown_name(name), model.intron_limit)
        return SpliceChoice(settings, model.sha256, lambda: model)
    if annotation is None:
        return without_model(settings, _NO_ANNOTATION)

    transcripts = read_transcripts(folder / annotation.transcripts.path)
    introns = coding_introns(transcripts, contig_starts(genome), map_letters(genome / BASES))
    if len(introns) < FEWEST_INTRONS:
        reason = (
            f"{annotation.source.name} has {len(introns)} GT-AG or GC-AG introns in its CDS, and "
            f"learning one takes {FEWEST_INTRONS}"
        )
        return without_model(settings, reason)

    @cache
    def learn() -> SpliceModel:
        progress.stage("Learning splice sites")
        return learn_splice_model(introns, map_letters(genome / BASES), annotation.source.name)

    settings = settings.with_splice_model(AUTO, intron_limit(introns[:, 1] - introns[:, 0]))
    return SpliceChoice(settings, f"learned {TRAINING_VERSION}", learn)


def contig_starts(genome: Path) -> dict[str, int]:
    """Return the position of each contig in the bases that are packed in that folder."""
    contigs = pq.ParquetFile(genome / SEQUENCES).read().to_pydict()
    return dict(zip(contigs["name"], contigs["position"], strict=True))


def _shown_name(name: str) -> str:
    """Return a model's name as an index records it: a file's name without its folders."""
    shown = as_text(Path(name).name)
    return f"./{shown}" if name != shown and shown.lower() in SPLICE_MODEL_NAMES else shown


def announce(choice: SpliceChoice, genome_bases: int, progress: Progress) -> None:
    """Say which model a new index gets and what it loses, or why the index gets none."""
    if model := choice.model():
        name, (donors, acceptors) = choice.settings.splice_model, model.sites
        longest = choice.settings.max_intron
        source = f"learned from {model.intron_count:,} introns"
        source = f"{source} of {model.trained_on}" if name == AUTO else f"{name}, {source}"
        progress.note(
            f"Splice model {source}: it drops about {SHARE_LOST:.0%} of real donors and of real "
            f"acceptors, and keeps {donors.share_kept:.0%} of all GT and "
            f"{acceptors.share_kept:.0%} of all AG sites"
            + f". Introns may have up to {longest:,} bases"
            * (longest > 0)
        )
    elif choice.why_none and genome_bases >= _LARGE_GENOME_BASES:
        progress.note(
            f"No splice model, since {choice.why_none}. With --splice-model "
            f"{', '.join(SHIPPED_SPLICE_MODELS)} or a FILE, unlikely splice sites are left out"
        )
    elif choice.why_none not in ("", _NO_ANNOTATION):
        progress.note(f"No splice model, since {choice.why_none}")
