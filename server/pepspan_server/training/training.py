"""Training a model from files: labelled spectra, or the confident PSMs of a stored search."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.modifications import Modification
from pepspan_engine.runtime.arrays import Bools
from pepspan_engine.runtime.errors import InputError, OutputError, SettingError
from pepspan_engine.runtime.progress import Progress
from pepspan_engine.runtime.settings import resolve
from pepspan_engine.scoring.model import model_to_json
from pepspan_engine.spectra.acquisition import find_acquisitions, known_activations
from pepspan_engine.spectra.batch import Activation, Spectra
from pepspan_engine.training.examples import make_examples, usable_labels
from pepspan_engine.training.fitting import train
from pepspan_engine.training.labels import Label
from pepspan_engine.training.network import FEWEST_PHOSPHOPEPTIDES
from pepspan_indexer.support.atomic import write_whole, writing
from pepspan_indexer.support.resources import available_bytes
from pepspan_indexer.support.sources import size_on_disk
from pepspan_server.analysis import GivenRun
from pepspan_server.readers.ion_tables import is_ion_table, read_ion_table
from pepspan_server.readers.labelled import gather_labelled
from pepspan_server.readers.stored_runs import stored_runs
from pepspan_server.store.stored_search import StoredSearch
from pepspan_server.training.settings import TrainingSettings

_BYTES_PER_EXAMPLE = 35_000
"""About what fitting a model takes for each spectrum that it uses."""


class _LabelledFile(NamedTuple):
    """The spectra of a file or of a part of a long one, each with its peptide or None."""

    source: str
    fingerprint: str
    spectra: Spectra
    labels: Sequence[Label | None]


def run_training(
    target: Path,
    paths: Sequence[Path],
    store: Path | None,
    search_id: str | None,
    given: Mapping[str, object],
    progress: Progress,
) -> None:
    """Train a scoring model, and write it to `target`.

    `paths` are labelled spectra or, with `store`, the search's runs if they have moved. Either way
    they may include tables of matched ions.
    """
    settings = resolve(TrainingSettings, given)
    _refuse_to_overwrite_data(target)
    tables = [read_ion_table(path) for path in paths if is_ion_table(path)]
    paths = [path for path in paths if not is_ion_table(path)]
    if store is not None:
        read = _from_search(StoredSearch.find(store, search_id), paths, progress)
    elif paths and search_id is None:
        progress.stage("Reading labelled spectra", size_on_disk(paths))
        read = (part for path in paths for part in _from_labels(path, progress))
    else:
        hint = " Tables of matched ions train the phosphopeptide network only." * bool(tables)
        raise SettingError(
            f"give labelled spectrum files, or --store with a finished search.{hint}"
        )

    files = list(_with_used_peaks_only(read, settings.fixed_mods))
    progress.stage("Training")
    spectra = Spectra.concatenate([file.spectra for file in files])
    labels = [label for file in files for label in file.labels]
    labels = _of_one_family(spectra, labels, settings.activation, progress)
    examples, rows = make_examples(spectra, labels, settings.fixed_mods)
    kinds = find_acquisitions(examples.spectra, settings.activation, settings.fragment_tol)
    if len({(kind.activation, kind.resolution) for kind in kinds}) > 1:
        raise InputError(
            f"the spectra are of several kinds ({'; '.join(map(str, kinds))}); train on one kind, "
            "or give --activation and --fragment-tol to treat them as one."
        )
    sources = [file.source for file in files for _ in file.labels]
    fingerprints = list(dict.fromkeys(file.fingerprint for file in files))
    model = train(examples, kinds[0], [sources[row] for row in rows], fingerprints, tables)

    with writing(str(target)):
        write_whole(target, model_to_json(model).encode())
    progress.note(f"Trained on {len(examples):,} of {len(labels):,} spectra: {kinds[0]}")
    progress.note(f"Ion types: {' '.join(ion.name for ion in model.ion_types)}")
    if network := model.own_network:
        count, ions = sum(network.trained_on.values()), " ".join(n.ion for n in network.nodes)
        progress.note(f"Network, from {count:,} phosphopeptides: {ions}")
    elif tables:
        progress.warn(
            "the tables of matched ions are not used: a network takes collision spectra, and "
            f"{FEWEST_PHOSPHOPEPTIDES} peptides with phosphoserine or phosphothreonine."
        )
    progress.note(f"Model: {target}")


def _with_used_peaks_only(
    files: Iterable[_LabelledFile], fixed: Sequence[Modification]
) -> Iterator[_LabelledFile]:
    """Yield the files without the peaks and labels of spectra that cannot become examples.

    Raise as soon as the others are too many for memory.
    """
    # By whether they are of ETD spectra, since a model is trained on one family.
    repeats = {False: Counter[Label](), True: Counter[Label]()}
    most = available_bytes() / _BYTES_PER_EXAMPLE
    for file in files:
        spectra, is_used = file.spectra, np.zeros(len(file.spectra), bool)
        for by_electrons, counts in repeats.items():
            own = _only(file.labels, (spectra.activation == Activation.ELECTRON) == by_electrons)
            is_used[[row for row, *_ in usable_labels(spectra, own, fixed, counts)]] = True
            if counts.total() > most:
                raise InputError(
                    f"{file.source}: with it, over {int(most):,} labelled spectra are to be "
                    f"trained on, too many for the {available_bytes() / 1e9:.1f} GB of memory that "
                    "this process can use; give fewer."
                )
        used = replace(spectra, surveys=None).with_peaks(
            np.repeat(is_used, np.diff(spectra.peak_offsets))
        )
        yield file._replace(spectra=used, labels=_only(file.labels, is_used))


def _only(labels: Sequence[Label | None], is_kept: Bools) -> list[Label | None]:
    """Return the labels, with None for those that are not kept."""
    return [label if kept else None for label, kept in zip(labels, is_kept, strict=True)]


def _of_one_family(
    spectra: Spectra, labels: list[Label | None], wanted: Activation | None, progress: Progress
) -> list[Label | None]:
    """Return the labels, without those of either the ETD or the collision spectra if both occur.

    The two give different ions, so no model may be trained on both.
    """
    is_electron = spectra.activation == Activation.ELECTRON
    if is_electron.all() or not is_electron.any():
        return labels
    is_kept = is_electron == (wanted is Activation.ELECTRON)
    if wanted is None:
        progress.note(
            f"Leaving out {is_electron.sum():,} ETD spectra; --activation etd takes those."
        )
    return _only(labels, is_kept)


def _refuse_to_overwrite_data(target: Path) -> None:
    """Raise if `target` exists and is not a model.

    Leaving the model's name out of the command would otherwise destroy the first input.
    """
    with writing(str(target)):
        if target.exists():
            with target.open("rb") as file:
                head = file.read(64)
            if head and b'"pepspan model"' not in head:
                raise OutputError(f"{target} exists and is not a model; name the new model first.")


def _from_labels(path: Path, progress: Progress) -> Iterator[_LabelledFile]:
    gathered, labels = gather_labelled(path, progress)
    run = GivenRun.of(path.name, "", gathered)
    fingerprint = run.spectra.fingerprint()
    for first, spectra in run.parts():
        own = labels[first : first + len(spectra)]
        yield _LabelledFile(path.name, fingerprint, _with_known_activations(spectra), own)


def _with_known_activations(spectra: Spectra) -> Spectra:
    """Return the spectra with ETD recognised over all of them, as a search does it."""
    return replace(spectra, activation=known_activations(spectra))


def _from_search(
    search: StoredSearch, moved: Sequence[Path], progress: Progress
) -> Iterator[_LabelledFile]:
    """Yield the confidently identified spectra of each run of a search."""
    return (
        _LabelledFile(
            run.path.name,
            run.record["fingerprint"],
            _with_known_activations(run.spectra).take(run.rows),
            run.labels,
        )
        for run in stored_runs(search, moved, progress)
    )
