"""The settings of a rescoring, apart from how its file is read."""

from dataclasses import dataclass

from pepspan_engine.chemistry.enzymes import Enzyme
from pepspan_engine.chemistry.modifications import Modification
from pepspan_engine.chemistry.tolerance import Tolerance, parse_tolerance
from pepspan_engine.runtime.errors import SettingError
from pepspan_engine.runtime.settings import borrowed, or_auto, setting
from pepspan_engine.spectra.activation import Activation
from pepspan_indexer.settings import IndexSettings
from pepspan_server.match_settings import MatchSettings, Numbers, unlearned_isotope_errors
from pepspan_server.settings import Rescoring, SearchSettings


def _residue_count(text: str) -> int:
    try:
        if 100 <= (count := float(text)) <= 1e13:
            return round(count)
    except ValueError:
        pass
    raise SettingError(f'"{text}" is no number of residues; write it as 2900000 or 1.1e7.')


@dataclass(frozen=True)
class RescoreSettings:
    """The settings of `pepspan rescore` that a server needs too."""

    precursor_tol: Tolerance | None = setting(
        "--precursor-tol",
        "auto",
        or_auto(parse_tolerance),
        "TOL",
        "The engine's window; PSMs outside it are left out. auto takes it, and the isotope errors, "
        "from the PSMs.",
    )
    isotope_errors: Numbers = unlearned_isotope_errors()
    fragment_tol: Tolerance | None = borrowed(MatchSettings, "fragment_tol")
    activation: Activation | None = borrowed(MatchSettings, "activation")
    enzyme: Enzyme = borrowed(IndexSettings, "enzyme")
    fixed_mods: tuple[Modification, ...] = borrowed(IndexSettings, "fixed_mods")
    var_mods: tuple[Modification, ...] = borrowed(MatchSettings, "var_mods")
    database_size: int | None = setting(
        "--database-size",
        "auto",
        or_auto(_residue_count),
        "RESIDUES",
        "Of the target proteins that were searched; auto takes the file's counts of candidates, "
        "or else an estimate.",
    )
    rescoring: Rescoring = borrowed(SearchSettings, "rescoring")
    fdr: float = borrowed(SearchSettings, "fdr")
