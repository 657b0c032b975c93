"""`pepspan plot`: one spectrum of a stored search, as an SVG or PNG file."""

from pathlib import Path

from pepspan_engine.runtime.errors import InputError, SettingError, suggestion
from pepspan_engine.runtime.progress import Progress
from pepspan_indexer.support.atomic import write_whole, writing
from pepspan_server.reports.checks import check_has_psms, check_target
from pepspan_server.reports.distribution import distribution_of, model_of
from pepspan_server.reports.figure import SpectrumPlot, render
from pepspan_server.reports.ions import AnnotatedSpectrum, annotate_match
from pepspan_server.reports.stored import scoring_methods, spectrum_keys, stored_spectra
from pepspan_server.store.stored_search import Row, StoredSearch

_NAMED_RUNS = 5


def write_plot(
    store: Path,
    target: Path,
    index: int,
    run: str | None,
    search_id: str | None,
    progress: Progress,
) -> None:
    """Draw the spectrum with that index in `run`, and write it to `target`."""
    search = StoredSearch.find(store, search_id)
    check_has_psms(search)
    check_target(search, target, (".svg", ".png"))
    progress.stage("Drawing the spectrum")
    content = render(picture_of(search, _run_of(search, run), index), target.suffix.lower()[1:])
    with writing(str(target)):
        write_whole(target, content)
    progress.note(f"Plot: {target}")


def _run_of(search: StoredSearch, run: str | None) -> str:
    """Return `run` if the search has it, or for None the search's only run."""
    names = list(search.runs)
    listed = ", ".join(names[:_NAMED_RUNS]) + ", ..." * (len(names) > _NAMED_RUNS)
    if run is None and len(names) > 1:
        raise SettingError(f"the search has {len(names)} runs; give --run with one of {listed}.")
    if run is not None and run not in names:
        hint = suggestion(run, names) or f" It has {listed}."
        raise SettingError(f'--run: the search has no run "{run}".{hint}')
    return names[0] if run is None else run


def picture_of(search: StoredSearch, run: str, index: int) -> SpectrumPlot:
    """Return all that the plot of a spectrum shows."""
    if not 0 <= index < (count := search.runs[run]["spectra"]):
        raise SettingError(
            f"--spectrum: {run} has the spectra 0 to {count - 1}, and not {index}; "
            "give a spectrum_index, not a scan number."
        )
    psm = _best_match(search, run, index)
    spectra = stored_spectra(search, spectrum_keys(psm) if psm else [(run, index)])
    if (run, index) not in spectra:
        raise InputError(
            f"the search {search.id} kept no peaks; search again with --keep-peaks above 0."
        )
    if psm:
        annotated = annotate_match(search, psm, spectra)
    elif methods := scoring_methods(search, run, is_paired=False):
        annotated = [AnnotatedSpectrum(spectra[run, index], methods[0][0], [])]
    else:
        raise InputError(f"no spectrum of {run} could be searched; see `skipped` in the view runs.")
    models = " and ".join(dict.fromkeys(model_of(each.method).name for each in annotated))
    passes = psm is not None and search.passes(psm)
    return SpectrumPlot(annotated, psm, distribution_of(search, annotated, psm), models, passes)


def _best_match(search: StoredSearch, run: str, index: int) -> Row | None:
    """Return a spectrum's first accepted PSM, or else its first. It may be either one of a pair."""
    psms = search.psms
    is_own = (psms["spectrum_index"].to_numpy() == index) | (
        psms["paired_index"].to_numpy() == index
    )
    is_own &= psms["run"].to_numpy() == run
    own = psms.filter(is_own).to_pylist()
    return min(own, key=lambda psm: (not search.passes(psm), psm["rank"]), default=None)
