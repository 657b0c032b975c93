"""Simulated spectra whose files state a neighbour's precursor, which the MS1 scan puts right."""

import numpy as np
import pytest

import pepspan
from pepspan_engine.runtime.errors import InputError
from pepspan_server.readers import read_spectra
from pepspan_server.service import wire_spectra
from pepspan_server.store.hit_store import accepted
from tests.engine.precursors.test_coisolation import envelope
from tests.server.readers.test_mzml import cv, document, spectrum, tag

MISSTATED = range(0, 400, 5)


@pytest.fixture(scope="module")
def mzml(simulated, tmp_path_factory):
    scans = []
    for number, own in enumerate(simulated.spectra[:400]):
        stated = own.precursor_mz + 0.137 * (number in MISSTATED)
        ions = [envelope(mz, own.charge, 100) for mz in {stated, own.precursor_mz}]
        mz, height = zip(*sorted(peak for ion in ions for peak in ion), strict=True)
        precursor = tag("precursor", tag("selectedIon", cv(744, stated), cv(41, own.charge)))
        scans.append(spectrum(level=1, mz=mz, intensity=height))
        scans.append(spectrum(precursor, mz=own.mz, intensity=own.intensity))
    (path := tmp_path_factory.mktemp("coisolated") / "run.mzML").write_text(document(*scans))
    return path


def test_a_misstated_precursor_is_found_and_marked(simulated, mzml, tmp_path):
    def found(**settings):
        psms = pepspan.search(mzml, index=simulated.index, store=tmp_path, **settings).psms
        return {row["spectrum_index"]: row for row in accepted(psms, 0.01).to_pylist()}

    truth = accepted(simulated.result.psms, 0.01).to_pylist()
    due = {row["spectrum_index"]: row for row in truth if row["spectrum_index"] in MISSTATED}
    assert len(due.keys() & found(coisolated=0).keys()) <= 1
    rows = found()
    assert {number for number, row in rows.items() if row["is_coisolated"]} <= set(MISSTATED)
    again = [n for n in due.keys() & rows.keys() if rows[n]["sequence"] == due[n]["sequence"]]
    assert len(again) > 0.9 * len(due) > 30
    for number in again:
        assert rows[number]["is_coisolated"]
        assert rows[number]["precursor_mz"] == pytest.approx(due[number]["precursor_mz"])


def test_surveys_cross_the_wire_and_are_checked(mzml):
    spectra = read_spectra(mzml)
    messages = list(wire_spectra.spectrum_messages(spectra))
    for ours, theirs in zip(
        spectra.surveys, wire_spectra.spectra_of(messages).surveys, strict=True
    ):
        np.testing.assert_array_equal(ours, theirs)
    mz = np.frombuffer(messages[3].survey_mz)
    for damaged, cause in ((mz[::-1], "out of order"), (mz * np.nan, "NaN"), (mz[1:], "8 and 4")):
        messages[3].survey_mz = damaged.tobytes()
        with pytest.raises(InputError, match=cause):
            wire_spectra.spectra_of(messages)
