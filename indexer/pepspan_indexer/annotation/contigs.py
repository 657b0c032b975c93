"""Matching the annotation's contig names to the genome's, which may be spelled differently."""

import re
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

from pepspan_engine.runtime.errors import InputError, SettingError, suggestion
from pepspan_engine.runtime.progress import Progress
from pepspan_indexer.annotation.transcripts import ParsedAnnotation

_PREFIX = re.compile(r"^(chromosome|chrom|chr)[ _.-]?", re.IGNORECASE)
_IN_A_DESCRIPTION = re.compile(r"\bchromosome ([A-Za-z0-9]{1,5})(?:,|$)")
_ORGANELLES = {
    **dict.fromkeys(("m", "mt", "mito", "mtdna", "mitochondria", "mitochondrion"), "mt"),
    **dict.fromkeys(("c", "pt", "pltd", "chloroplast", "plastid"), "pt"),
}
_SHOWN = 3
_MOST_LENGTH_RATIO = 10
"""The most times that a contig may be as long as its genes reach, to count as a likely match."""


def match_contigs(
    path: Path,
    annotation: ParsedAnnotation,
    genome: Mapping[str, tuple[str, int]],
    aliases: Sequence[str],
    progress: Progress,
) -> dict[str, str]:
    """Return the genome's name for each annotated contig that is kept.

    `genome` maps each name to a description and a length. Contigs are matched by `aliases`, by
    name, or else by normalised name. Fail if none matches, or if an unmatched one could be an
    unannotated contig of the genome.
    """
    reach: dict[str, int] = {}
    for transcript in annotation.transcripts:
        reach[transcript.contig] = max(reach.get(transcript.contig, 0), transcript.exons[-1][1])
    found = {name: name for name in reach if name in genome} | _aliased(aliases, reach, genome)

    by_normalised = defaultdict(set)
    for name, (description, _) in genome.items():
        for spelling in (name, *_IN_A_DESCRIPTION.findall(description)):
            by_normalised[_normalised(spelling)].add(name)
    taken = set(found.values())
    for name in [name for name in reach if name not in found]:
        spellings = (name, *annotation.other_names.get(name, ()))
        options = {each for s in spellings for each in by_normalised[_normalised(s)]} - taken
        if len(options) == 1:
            taken.add(found.setdefault(name, options.pop()))
    if renamed := [f"{theirs} is {ours}" for theirs, ours in found.items() if theirs != ours]:
        progress.note(f"{path.name}: {_listed(renamed)} of the genome")

    absent, bare = [n for n in reach if n not in found], [n for n in genome if n not in taken]
    # Contigs left over on both sides may be the same one, whose peptides would all seem novel.
    lengths = sorted(genome[name][1] for name in bare)
    if not found or any(
        bisect_left(lengths, reach[n]) < bisect_right(lengths, _MOST_LENGTH_RATIO * reach[n])
        for n in absent
    ):
        raise InputError(
            f"{path}: its contigs {_listed(absent)} are not in the genome, which has "
            f"{_listed(bare)} without genes; give the annotation of this genome, or "
            "--contig-alias THEIRS=OURS for each (THEIRS= leaves one out)."
        )
    if absent:
        progress.warn(f"{path}: left out the genes of {_listed(absent)}, which the genome lacks.")
    if (absent and bare) or sum(lengths) > 0.1 * sum(size for _, size in genome.values()):
        progress.warn(f"{path}: has no genes on {_listed(bare)}, so all peptides there are novel.")
    return {theirs: ours for theirs, ours in found.items() if ours}


def _aliased(
    aliases: Sequence[str], theirs: Mapping[str, object], ours: Mapping[str, object]
) -> dict[str, str]:
    """Parse and check the `--contig-alias` values. An empty name leaves the contig out."""
    given = {}
    for alias in aliases:
        name, equals, own = alias.partition("=")
        if not equals:
            raise SettingError(f'--contig-alias: write "{alias}" as THEIRS=OURS.')
        for each, known, where in ((name, theirs, "annotation"), (own or None, ours, "genome")):
            if each is not None and each not in known:
                hint = suggestion(each, known)
                raise SettingError(f'--contig-alias: the {where} has no contig "{each}".{hint}')
        given[name] = own
    return given


def _normalised(name: str) -> str:
    """Return a lower-case name without `chr`, a database's prefix or an accession's version."""
    core = _PREFIX.sub("", name.strip("|").rpartition("|")[2]).lower()
    core = re.sub(r"(?<=\d{5})\.\d+$", "", core).lstrip("0")
    return _ORGANELLES.get(core, core)


def _listed(names: Sequence[str]) -> str:
    """Return the first few names for a message, and how many more there are."""
    return ", ".join(names[:_SHOWN]) + f" and {len(names) - _SHOWN:,} more" * (len(names) > _SHOWN)
