"""The settings that an index is built with, and that every search of it inherits."""

from dataclasses import dataclass
from typing import NamedTuple

from pepspan_engine.chemistry.enzymes import ENZYMES, Enzyme, parse_enzyme
from pepspan_engine.chemistry.genetic_code import parse_genetic_code
from pepspan_engine.chemistry.modifications import Modification, parse_fixed_modifications
from pepspan_engine.runtime.errors import SettingError
from pepspan_engine.runtime.settings import one_of, setting, whole_number

SHORTEST, LONGEST = 4, 100
LONGEST_INTRON = 1_000_000
SPLICE_SITES = ("GT-AG", "GC-AG", "AT-AC")


class LengthRange(NamedTuple):
    shortest: int
    longest: int

    def __str__(self) -> str:
        return f"{self.shortest}-{self.longest}"


def parse_length_range(text: str) -> LengthRange:
    bounds = text.replace(",", "-").split("-")
    if len(bounds) != 2:
        raise SettingError(f'"{text}" is no range of lengths; write it as 7-40.')
    lengths = LengthRange(*map(whole_number(SHORTEST, LONGEST), bounds))
    if lengths.shortest > lengths.longest:
        raise SettingError(f'"{text}" admits no length; give the shortest first.')
    return lengths


class SpliceSites(tuple[str, ...]):
    def __str__(self) -> str:
        return ",".join(self)


def parse_splice_sites(text: str) -> SpliceSites:
    given = set(map(one_of({site.lower(): site for site in SPLICE_SITES}), text.split(",")))
    return SpliceSites(site for site in SPLICE_SITES if site in given)


@dataclass(frozen=True)
class IndexSettings:
    enzyme: Enzyme = setting(
        "--enzyme", "trypsin", parse_enzyme, "NAME", f"One of {', '.join(ENZYMES)}."
    )
    fixed_mods: tuple[Modification, ...] = setting(
        "--fixed-mod",
        "Carbamidomethyl@C",
        parse_fixed_modifications,
        "SPEC",
        "A modification on every such site, as TMT6plex@K,N-term or +45.987721@C; or none.",
        repeats=True,
    )
    missed_cleavages: int = setting(
        "--missed-cleavages", "2", whole_number(0, LONGEST), "N", "Most uncut sites in a peptide."
    )
    length: LengthRange = setting(
        "--length", "7-40", parse_length_range, "MIN-MAX", "Residues in a peptide."
    )
    genetic_code: int = setting(
        "--genetic-code", "1", parse_genetic_code, "N", "The NCBI table that translates the genome."
    )
    max_intron: int = setting(
        "--max-intron",
        "3000",
        whole_number(0, LONGEST_INTRON),
        "NT",
        "The longest intron; 0 leaves junctions out.",
    )
    min_intron: int = setting(
        "--min-intron", "20", whole_number(4, LONGEST_INTRON), "NT", "The shortest intron."
    )
    min_anchor: int = setting(
        "--min-anchor",
        "6",
        whole_number(3, 60),
        "NT",
        "The least of a spliced peptide on each side of its intron.",
    )
    splice_sites: SpliceSites = setting(
        "--splice-sites",
        "GT-AG",
        parse_splice_sites,
        "SITE,...",
        f"Any of {', '.join(SPLICE_SITES)}.",
    )

    def __post_init__(self) -> None:
        if 0 < self.max_intron < self.min_intron:
            raise SettingError(
                f"--max-intron {self.max_intron} is below --min-intron {self.min_intron}; "
                "give 0 to leave junctions out."
            )
