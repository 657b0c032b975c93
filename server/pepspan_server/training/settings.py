"""The settings of `pepspan train`."""

from dataclasses import dataclass

from pepspan_engine.chemistry.modifications import Modification
from pepspan_engine.chemistry.tolerance import Tolerance
from pepspan_engine.runtime.settings import borrowed
from pepspan_engine.spectra.activation import Activation
from pepspan_indexer.settings import IndexSettings
from pepspan_server.settings import SearchSettings


@dataclass(frozen=True)
class TrainingSettings:
    """The settings of a search and of an index that training needs too."""

    fragment_tol: Tolerance | None = borrowed(SearchSettings, "fragment_tol")
    activation: Activation | None = borrowed(SearchSettings, "activation")
    fixed_mods: tuple[Modification, ...] = borrowed(IndexSettings, "fixed_mods")
