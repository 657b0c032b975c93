"""The classes and modifications of a cascade. `wider_spaces` searches them."""

from collections.abc import Sequence
from dataclasses import replace

from pepspan_engine.chemistry.alphabet import Alphabet, split_combinations
from pepspan_engine.chemistry.modifications import Modification
from pepspan_engine.runtime.arrays import Bools
from pepspan_engine.search_space.budget import (
    Origin,
    SearchClass,
    SearchPass,
    Termini,
    search_classes,
)
from pepspan_server.settings import SearchSettings, Stage


def further_mods(settings: SearchSettings) -> tuple[Modification, ...]:
    """Return the cascade's modifications that are not searched anyway."""
    if not (settings.cascade and Stage.MODS in settings.cascade_stages and settings.max_mods):
        return ()
    searched = {(each.mass, site) for each in settings.var_mods for site in each.sites}
    further = (
        replace(each, sites=tuple(site for site in each.sites if (each.mass, site) not in searched))
        for each in settings.cascade_mods
    )
    return tuple(each for each in further if each.sites)


def cascade_classes(
    asked: Sequence[SearchClass], is_specific: bool, settings: SearchSettings
) -> list[SearchClass]:
    """Return the classes that the flags and the stages ask for, the most canonical first."""
    base, stages, penalties = asked[0], settings.cascade_stages, settings.penalties
    unwanted = {Origin.GENOME: Stage.GENOME, Origin.SPLICED: Stage.JUNCTIONS}
    classes = {each for each in asked if unwanted.get(each.origin) in (None, *stages)} | {base}
    termini = Termini.SEMI if Stage.SEMI in stages and is_specific else Termini.SPECIFIC
    wider = search_classes([base.source], False, termini, Stage.VARIANTS in stages, penalties)
    classes |= {
        each for each in wider if not (each.non_enzymatic_termini and each.origin is Origin.VARIANT)
    }
    if further_mods(settings):
        # A few common modifications make about eight times the peptidoforms.
        penalty = base.penalty + 3 * penalties.modification
        classes.add(base._replace(penalty=penalty, kind=SearchPass.MORE_MODS))
    return sorted(classes, key=lambda each: (each != base, round(each.penalty, 6), str(each)))


def split_alphabet(alphabet: Alphabet, is_further: Bools) -> tuple[Alphabet, Alphabet]:
    """Return the alphabets of peptidoforms without, and with, the further modifications."""
    is_own = is_further[alphabet.varied].sum(axis=1) > 0
    without, with_one = split_combinations(alphabet, is_own)
    return without._replace(varied=alphabet.varied * ~is_own[:, None]), with_one
