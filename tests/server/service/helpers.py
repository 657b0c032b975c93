from contextlib import contextmanager

import pytest

import pepspan
from pepspan_server.readers import read_spectra

VIEWS = ("psms", "peptides", "peptide_proteins", "loci")


def as_client_spectra(path):
    run = read_spectra(path)
    peaks = [slice(*run.peak_offsets[row : row + 2]) for row in range(len(run))]
    return [
        pepspan.Spectrum(
            run.precursor_mz[i],
            run.mz[own],
            run.intensity[own],
            int(run.precursor_charge[i]),
            run.ids[i],
            run.retention_time_s[i],
        )
        for i, own in enumerate(peaks)
    ]


def assert_same_hits(store, search_id, local):
    remote = pepspan.SearchResult(store, search_id)
    for view in VIEWS:
        ours, theirs = (getattr(each, view).drop_columns("search_id") for each in (remote, local))
        assert ours.equals(theirs), view


@contextmanager
def refused(code, cause):
    with pytest.raises(pepspan.ServerError, match=cause) as raised:
        yield
    assert raised.value.code == code
