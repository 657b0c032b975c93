"""A run, as a list of (precursor m/z, charge, peaks), in each format."""

from pepspan_engine.chemistry.masses import PROTON
from tests.server.readers import test_mzml, test_mzxml
from tests.server.readers.test_mzml import cv, tag


def _lines(peaks):
    return "".join(f"{mz} {intensity}\n" for mz, intensity in peaks)


def _protonated(mz, charge):
    return f"{(mz - PROTON) * charge + PROTON:.10f}"


def mgf(run):
    return "".join(
        f"BEGIN IONS\nTITLE=5 µg\nPEPMASS={mz}\nCHARGE={z}+\n{_lines(peaks)}END IONS\n"
        for mz, z, peaks in run
    )


def ms2(run):
    return "".join(f"S 1 1 {mz}\nZ {z} {_protonated(mz, z)}\n{_lines(p)}" for mz, z, p in run)


def dta(run):
    return "\n".join(f"{_protonated(mz, z)} {z}\n{_lines(peaks)}" for mz, z, peaks in run)


def pkl(run):
    return "\n".join(f"{mz} 100 {z}\n{_lines(peaks)}" for mz, z, peaks in run)


def mzml(run):
    def spectrum(mz, charge, peaks):
        precursor = tag("precursor", tag("selectedIon", cv(744, mz, 'name="µ"'), cv(41, charge)))
        arrays = {"mz": [p[0] for p in peaks], "intensity": [p[1] for p in peaks]}
        return test_mzml.spectrum(precursor, **arrays, zipped=charge % 2)

    return test_mzml.document(*(spectrum(*each) for each in run))


def mzxml(run):
    def scan(mz, charge, peaks):
        precursor = f'<precursorMz precursorCharge="{charge}">{mz}</precursorMz>'
        pairs, bits = [value for peak in peaks for value in peak], 64 if charge % 2 else 32
        return test_mzxml.scan(1, pairs=pairs, before=precursor, more='centroided="1"', bits=bits)

    return test_mzxml.document(*(scan(*each) for each in run), model="µ")


WRITERS = {writer.__name__: writer for writer in (mgf, ms2, dta, pkl, mzml, mzxml)}
