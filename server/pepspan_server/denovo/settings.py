"""The settings of `pepspan denovo` and `pepspan dictionary`."""

from dataclasses import dataclass

from pepspan_engine.chemistry.enzymes import Enzyme
from pepspan_engine.chemistry.modifications import Modification
from pepspan_engine.chemistry.tolerance import Tolerance, parse_tolerance
from pepspan_engine.runtime.errors import SettingError
from pepspan_engine.runtime.settings import borrowed, member_of, setting, whole_number
from pepspan_indexer.settings import IndexSettings
from pepspan_server.match_settings import MatchSettings, Numbers, When, unlearned_isotope_errors
from pepspan_server.settings import parse_rate

RESCORED_FOR_DENOVO = 1000
HEAVIEST_PRECURSOR = 6000.0
_WIDEST_WINDOW_DA = 12.0


class SpectrumRanges(tuple[tuple[int, int], ...]):
    """Closed ranges of `spectrum_index`; none stands for all."""

    def __str__(self) -> str:
        return ",".join(str(a) if a == b else f"{a}-{b}" for a, b in self) or "all"


def _selection(text: str) -> SpectrumRanges:
    if text.strip().lower() == "all":
        return SpectrumRanges()
    ranges = [[*map(whole_number(0, 2**31), part.split("-"))] for part in text.split(",")]
    if any(len(bounds) > 2 or bounds[0] > bounds[-1] for bounds in ranges):
        raise SettingError(f'"{text}" selects no spectra; write it as 0-99,150 or all.')
    return SpectrumRanges((bounds[0], bounds[-1]) for bounds in ranges)


def _given_tolerance(text: str) -> Tolerance:
    if text.strip().lower() == "auto":
        raise SettingError(
            "auto is learned from matches to an index, which this task has not; "
            "give a window, as 20ppm or 3Da."
        )
    return parse_tolerance(text)


@dataclass(frozen=True)
class SequencingSettings(MatchSettings):
    """The settings that both tasks have."""

    precursor_tol: Tolerance = setting(
        "--precursor-tol",
        "20ppm",
        _given_tolerance,
        "TOL",
        "Observed minus calculated neutral mass, as 20ppm, 3Da or -1Da,5Da.",
    )
    isotope_errors: Numbers = unlearned_isotope_errors()
    correct_precursors: When = setting(
        "--correct-precursors",
        When.OFF,
        member_of(When),
        "WHEN",
        "always takes the mass and charge of low-resolution precursors from their fragments; "
        "auto, an ion trap's charges only; or off.",
    )
    enzyme: Enzyme = borrowed(IndexSettings, "enzyme")
    fixed_mods: tuple[Modification, ...] = borrowed(IndexSettings, "fixed_mods")
    select: SpectrumRanges = setting(
        "--select", "all", _selection, "N-N,...", "Which spectra of each file, counted from 0."
    )
    min_confidence: float = setting(
        "--min-confidence",
        "0.3",
        parse_rate,
        "P",
        "The probability that a fragmentation site needs to stay in a gapped peptide.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.precursor_tol.width_da(HEAVIEST_PRECURSOR) > _WIDEST_WINDOW_DA:
            raise SettingError(
                f"--precursor-tol {self.precursor_tol} is too wide to sequence without a database; "
                f"give a window of up to {_WIDEST_WINDOW_DA:g} Da in all."
            )


@dataclass(frozen=True)
class DenovoSettings(SequencingSettings):
    """The settings of `pepspan denovo`."""

    top: int = setting(
        "--top",
        "5",
        whole_number(1, RESCORED_FOR_DENOVO),
        "N",
        "Reconstructions for each spectrum.",
    )


@dataclass(frozen=True)
class DictionarySettings(SequencingSettings):
    """The settings of `pepspan dictionary`."""

    spectral_probability: float = setting(
        "--spectral-probability",
        "1e-09",
        parse_rate,
        "P",
        "A dictionary takes the best scores until its peptides' probabilities add up to this.",
    )
    max_reconstructions: int = setting(
        "--max-reconstructions",
        "100000",
        whole_number(0, 1_000_000),
        "N",
        "The most that are listed for a spectrum; 0 gives only counts and profiles.",
    )
