"""The settings of how spectra are scored, which a search shares with the other tasks."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from pepspan_engine.chemistry.modifications import Modification, parse_modifications
from pepspan_engine.chemistry.tolerance import Tolerance, parse_tolerance
from pepspan_engine.runtime.errors import SettingError
from pepspan_engine.runtime.settings import member_of, one_of, or_auto, setting, whole_number
from pepspan_engine.spectra.activation import Activation

_WIDEST_FRAGMENT_WINDOW_DA = 4.0


_ACTIVATIONS = {
    "hcd": Activation.HCD,
    "cid": Activation.CID,
    "etd": Activation.ELECTRON,
    "electron": Activation.ELECTRON,
}


class Pairs(StrEnum):
    """Whether the collision and the ETD spectrum of one precursor are scored as one."""

    AUTO = "auto"
    OFF = "off"


class When(StrEnum):
    """When a correction is applied."""

    AUTO = "auto"
    ALWAYS = "always"
    OFF = "off"


class Numbers(tuple[int, ...]):
    """Whole numbers that print as their flag's value."""

    def __str__(self) -> str:
        return ",".join(map(str, self))


def _numbers(text: str, lowest: int, highest: int) -> Numbers:
    return Numbers(sorted(set(map(whole_number(lowest, highest), text.split(",")))))


def _isotope_errors(text: str) -> Numbers:
    return _numbers(text, -5, 5)


USUAL_ISOTOPE_ERRORS = Numbers((0, 1))


def unlearned_isotope_errors() -> Any:
    """Declare `--isotope-errors` for a task that has no index to learn them from."""
    return setting(
        "--isotope-errors",
        str(USUAL_ISOTOPE_ERRORS),
        lambda text: or_auto(_isotope_errors)(text) or USUAL_ISOTOPE_ERRORS,
        "N,...",
        "How many isotopes too high the precursor may have been picked.",
    )


def _fragment_tolerance(text: str) -> Tolerance:
    tolerance = parse_tolerance(text)
    farthest = max(-tolerance.lower, tolerance.upper) * (1e-3 if tolerance.is_ppm else 1)
    if farthest > _WIDEST_FRAGMENT_WINDOW_DA / 2:
        raise SettingError(f'"{text}" is too wide for fragments; did you mean ppm?')
    return tolerance


@dataclass(frozen=True)
class MatchSettings:
    """Tolerances, variable modifications, charges, and the corrections of spectra."""

    precursor_tol: Tolerance | None = setting(
        "--precursor-tol",
        "auto",
        or_auto(parse_tolerance),
        "TOL",
        "Observed minus calculated neutral mass, as 20ppm, 3Da or -1Da,5Da; auto learns it.",
    )
    fragment_tol: Tolerance | None = setting(
        "--fragment-tol",
        "auto",
        or_auto(_fragment_tolerance),
        "TOL",
        "Fragment m/z tolerance; auto is 20ppm at high resolution and 0.5Da at low, unless a "
        "search learns that the run needs another.",
    )
    isotope_errors: Numbers | None = setting(
        "--isotope-errors",
        "auto",
        or_auto(_isotope_errors),
        "N,...",
        "How many isotopes too high the precursor may have been picked; auto learns it.",
    )
    var_mods: tuple[Modification, ...] = setting(
        "--var-mod",
        "Oxidation@M",
        parse_modifications,
        "SPEC",
        "A modification that a site may carry, as Phospho@S,T,Y or Acetyl@Protein-N-term; or none.",
        repeats=True,
    )
    max_mods: int = setting(
        "--max-mods", "2", whole_number(0, 8), "N", "Most variable modifications on a peptide."
    )
    charges: Numbers = setting(
        "--charges",
        "1,2,3,4",
        lambda text: _numbers(text, 1, 20),
        "N,...",
        "The charges that compete for a spectrum whose file gives none.",
    )
    activation: Activation | None = setting(
        "--activation",
        "auto",
        or_auto(one_of(_ACTIVATIONS)),
        "KIND",
        "hcd (any beam-type), cid (in an ion trap) or etd; auto asks the file, then the peaks.",
    )
    pairs: Pairs = setting(
        "--pairs",
        Pairs.AUTO,
        member_of(Pairs),
        "KIND",
        "auto scores the collision and the ETD spectrum of one precursor as one; off, each alone.",
    )
    recalibrate: When = setting(
        "--recalibrate",
        When.AUTO,
        member_of(When),
        "WHEN",
        "auto corrects low-resolution spectra whose m/z are clearly off; or always, or off.",
    )
    correct_precursors: When = setting(
        "--correct-precursors",
        When.AUTO,
        member_of(When),
        "WHEN",
        "auto checks the charges in a search of ion-trap spectra against their fragments; always "
        "takes precursor masses from them too; or off.",
    )

    def __post_init__(self) -> None:
        window = self.precursor_tol
        if self.correct_precursors is When.ALWAYS and window and window.is_accurate_mass:
            raise SettingError(
                f"--correct-precursors always gives masses to tenths of a dalton, which "
                f"--precursor-tol {window} would miss; leave it out, or give 0.5Da or more."
            )
