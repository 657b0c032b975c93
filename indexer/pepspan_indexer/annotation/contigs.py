"""The packed genome, and matching other files' contig names to its own, which may differ."""

import re
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

from pepspan_engine.runtime.arrays import Bytes, Ints
from pepspan_engine.runtime.errors import InputError, SettingError, suggestion
from pepspan_engine.runtime.progress import Progress
from pepspan_indexer.annotation.transcripts import ParsedAnnotation
from pepspan_indexer.letters import BASES, SEQUENCES, map_letters

_PREFIX = re.compile(r"^(chromosome|chrom|chr)[ _.-]?", re.IGNORECASE)
_IN_A_DESCRIPTION = re.compile(r"\bchromosome ([A-Za-z0-9]{1,5})(?:,|$)")
MITOCHONDRION, PLASTID = "mt", "pt"
"""The normalised names of organelles."""
_ORGANELLES = {
    **dict.fromkeys(("m", "mt", "mit", "mito", "mtdna", "mitochondria"), MITOCHONDRION),
    **dict.fromkeys(("mitochondrion", "mitochondrion_genome", "mitochondrial"), MITOCHONDRION),
    **dict.fromkeys(("c", "pt", "pltd", "chloroplast", "plastid"), PLASTID),
}
_SHOWN = 3
_MOST_LENGTH_RATIO = 10
"""The most times that a contig may be as long as its genes reach, to count as a likely match."""


class PackedGenome:
    """The packed forward strand of a genome, and the matching of other files' contigs to it.

    `folder` must not hold the reverse strand yet. Its bases stay mapped while this object lives.
    """

    def __init__(self, folder: Path, aliases: Sequence[str], usual_code: int = 1) -> None:
        rows = pq.ParquetFile(folder / SEQUENCES).read().to_pylist()
        self.forward = map_letters(folder / BASES)
        self.starts: dict[str, int] = {row["name"]: row["position"] for row in rows}
        self.lengths: dict[str, int] = {row["name"]: row["length"] for row in rows}
        self.descriptions: dict[str, str] = {row["name"]: row["description"] for row in rows}
        self.usual_code, self.codes, self.organelles = (
            usual_code,
            dict[str, int](),
            dict[str, str](),
        )
        """The genetic code, those of single contigs, and the kind of each organelle's contig."""
        self._aliases = _parse_aliases(aliases, self.lengths)
        self._seen: set[str] = set()
        """The contig names of all files so far."""
        self._has_other_files = False

    def contig_bases(self) -> dict[str, Bytes]:
        """Return the bases of each contig, as views of `forward`."""
        return {name: self.forward[at:][: self.lengths[name]] for name, at in self.starts.items()}

    def code_of(self, contig: str) -> int:
        """Return the genetic code of a contig."""
        return self.codes.get(contig, self.usual_code)

    def extents(self, names: Sequence[str | None]) -> tuple[Ints, Ints]:
        """Return the packed start and the length of each contig. Both are 0 for None."""
        rows = [(self.starts[name], self.lengths[name]) if name else (0, 0) for name in names]
        starts, lengths = np.array(rows, np.int64).reshape(-1, 2).T
        return starts, lengths

    def match_annotation(
        self, path: Path, annotation: ParsedAnnotation, progress: Progress
    ) -> dict[str, str]:
        """Return the genome's name for each annotated contig that is kept.

        Fail if none matches, or if an unmatched one could be an unannotated contig of the genome.
        """
        reach: dict[str, int] = {}
        for transcript in annotation.transcripts:
            reach[transcript.contig] = max(reach.get(transcript.contig, 0), transcript.exons[-1][1])
            for part in transcript.marks.parts:
                reach.setdefault(part.contig, part.end)
        found = self._match(path, reach, annotation.other_names, progress)
        taken = set(found.values())
        absent = [name for name in reach if name not in found]
        bare = [name for name in self.lengths if name not in taken]
        # Contigs left over on both sides may be the same one, whose peptides would all seem novel.
        lengths = sorted(self.lengths[name] for name in bare)
        if not found or any(
            bisect_left(lengths, reach[n]) < bisect_right(lengths, _MOST_LENGTH_RATIO * reach[n])
            for n in absent
        ):
            self._check_misspelt_aliases(absent)
            raise InputError(
                f"{path}: its contigs {_listed(absent)} are not in the genome, which has "
                f"{_listed(bare)} without genes; give the annotation of this genome, or "
                "--contig-alias THEIRS=OURS for each (THEIRS= leaves one out)."
            )
        if absent:
            progress.warn(
                f"{path}: left out the genes of {_listed(absent)}, which the genome lacks."
            )
        if (absent and bare) or sum(lengths) > 0.1 * sum(self.lengths.values()):
            progress.warn(
                f"{path}: has no genes on {_listed(bare)}, so all peptides there are novel."
            )
        return {theirs: ours for theirs, ours in found.items() if ours}

    def match_contigs(
        self,
        path: Path,
        counts: Mapping[str, int],
        noun: str,
        progress: Progress,
        other_names: Mapping[str, Iterable[str]] | None = None,
    ) -> dict[str, str]:
        """Return the genome's name for each kept contig of a file. Fail if none matches.

        `counts` gives the number of items on each contig, and `noun` is their name in the plural.
        """
        self._has_other_files = True
        found = self._match(path, counts, other_names or {}, progress)
        absent = [name for name in counts if name not in found]
        if absent and not any(found.values()):
            self._check_misspelt_aliases(absent)
            raise InputError(
                f"{path}: its contigs {_listed(absent)} are not in the genome, which has "
                f"{_listed(list(self.lengths))}; give the {noun} of this genome, or "
                "--contig-alias THEIRS=OURS for each."
            )
        if lost := [name for name in absent if counts[name]]:
            progress.warn(
                f"{path}: left out {sum(counts[name] for name in lost):,} of "
                f"{sum(counts.values()):,} {noun}, on {_listed(lost)}, which the genome lacks."
            )
        return {theirs: ours for theirs, ours in found.items() if ours}

    def allow_aliases(self, names: Iterable[str]) -> None:
        """Let aliases name these contigs, which a file declares but may have nothing on."""
        self._seen.update(names)

    def check_aliases(self) -> None:
        """Fail if an alias names a contig that none of the files read so far has."""
        for name in self._aliases:
            if name not in self._seen:
                raise self._alias_error(name, self._seen)

    def _check_misspelt_aliases(self, absent: Sequence[str]) -> None:
        """Fail if an unused alias resembles an unmatched contig, which it was meant for."""
        for name in self._aliases:
            if name not in self._seen and suggestion(name, absent):
                raise self._alias_error(name, absent)

    def _alias_error(self, name: str, known: Iterable[str]) -> SettingError:
        """Return the error for an alias of a contig that no file has."""
        lack = "no input file has a" if self._has_other_files else "the annotation has no"
        return SettingError(f'--contig-alias: {lack} contig "{name}".{suggestion(name, known)}')

    def _match(
        self,
        path: Path,
        names: Collection[str],
        other_names: Mapping[str, Iterable[str]],
        progress: Progress,
    ) -> dict[str, str]:
        """Match contigs by alias, by name, or else by normalised name.

        One that an alias leaves out gets an empty name.
        """
        self._seen.update(names)
        found = {name: name for name in names if name in self.lengths}
        found |= {theirs: ours for theirs, ours in self._aliases.items() if theirs in names}

        by_normalised = defaultdict(set)
        for name, description in self.descriptions.items():
            for spelling in (name, *_IN_A_DESCRIPTION.findall(description)):
                by_normalised[normalised(spelling)].add(name)
        taken = set(found.values())
        for name in [name for name in names if name not in found]:
            spellings = (name, *other_names.get(name, ()))
            options = {each for s in spellings for each in by_normalised[normalised(s)]} - taken
            if len(options) == 1:
                taken.add(found.setdefault(name, options.pop()))
        if renamed := [
            f"{name} is {ours}" for name, ours in found.items() if ours not in (name, "")
        ]:
            progress.note(f"{path.name}: {_listed(renamed)} of the genome")
        if dropped := [name for name, ours in found.items() if not ours]:
            progress.note(f"{path.name}: --contig-alias leaves out {_listed(dropped)}")
        return found


def _parse_aliases(aliases: Sequence[str], ours: Collection[str]) -> dict[str, str]:
    """Parse and check the `--contig-alias` values. An empty name leaves the contig out."""
    given = {}
    for alias in aliases:
        name, equals, own = alias.partition("=")
        if not equals:
            raise SettingError(f'--contig-alias: write "{alias}" as THEIRS=OURS.')
        if own and own not in ours:
            hint = suggestion(own, ours)
            raise SettingError(f'--contig-alias: the genome has no contig "{own}".{hint}')
        given[name] = own
    return given


def normalised(name: str) -> str:
    """Return a lower-case name without `chr`, a database's prefix or an accession's version."""
    core = _PREFIX.sub("", name.strip("|").rpartition("|")[2]).lower()
    core = re.sub(r"(?<=\d{5})\.\d+$", "", core).lstrip("0")
    return _ORGANELLES.get(core, core)


def _listed(names: Sequence[str]) -> str:
    """Return the first few names for a message, and how many more there are."""
    return ", ".join(names[:_SHOWN]) + f" and {len(names) - _SHOWN:,} more" * (len(names) > _SHOWN)
