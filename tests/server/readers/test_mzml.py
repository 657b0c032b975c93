import base64
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pepspan_engine.runtime.errors import InputError
from pepspan_engine.runtime.progress import Progress
from pepspan_engine.spectra.batch import Activation, Resolution

TYPES = {"<i4": 519, "<f4": 521, "<i8": 522, "<f8": 523}
QUADRUPOLE, TRAP, ORBITRAP, TOF = 81, 83, 484, 84
CID, HCD, ETD, TRAP_CID = 133, 422, 598, 2472


def cv(number, value="", more=""):
    return f'<cvParam accession="MS:{1_000_000 + number}" value="{value}" {more}/>'


def tag(name, *content, attributes=""):
    return f"<{name} {attributes}>{''.join(content)}</{name}>"


def array(kind, values, dtype="<f8", zipped=False):
    data = np.array(values, dtype).tobytes()
    text = base64.encodebytes(zlib.compress(data) if zipped else data).decode().strip()
    terms = cv(kind), cv(TYPES[dtype]), cv(574 if zipped else 576)
    return tag("binaryDataArray", *terms, tag("binary", text))


def spectrum(*content, level=2, mz=(100.5,), intensity=(7,), **encoding):
    arrays = array(515, intensity, **encoding) + array(514, mz, **encoding)
    attributes = f'id="a=1 scan=5" defaultArrayLength="{len(mz)}"'
    return tag("spectrum", level and cv(511, level), *content, arrays, attributes=attributes)


def document(*spectra, header=""):
    listed = tag("spectrumList", "\n", "\n".join(spectra))
    run = tag("run", listed, attributes='defaultInstrumentConfigurationRef="c0"')
    root = tag("mzML", header, run, attributes='xmlns="http://psi.hupo.org/ms/mzml"')
    return f'<?xml version="1.0" encoding="utf-8"?>\n{root}'


@given(st.lists(st.integers(0, 2**20)), st.sampled_from(list(TYPES)), st.booleans())
def test_round_trip(read, values, dtype, zipped):
    one = spectrum(mz=values, intensity=values[::-1], dtype=dtype, zipped=zipped)
    spectra = read(document(spectrum(level=1), one, spectrum(level=3), one))
    assert (spectra.ids, spectra.scan.tolist()) == (["a=1 scan=5"] * 2, [5, 5])
    assert spectra.mz.tolist() == values * 2
    assert spectra.intensity.tolist() == values[::-1] * 2


def test_the_arrays_of_other_levels_are_not_decoded(read):
    damaged = spectrum(level=1).replace(cv(576), cv(574))
    assert len(read(document(damaged, spectrum()))) == 1


def test_parameter_groups(read):
    groups = [
        tag("referenceableParamGroup", cv(511, 2), attributes='id="level"'),
        tag("referenceableParamGroup", cv(514), cv(523), attributes='id="mz"'),
    ]
    text = spectrum('<referenceableParamGroupRef ref="level"/>', level="")
    text = text.replace(cv(514) + cv(523), '<referenceableParamGroupRef ref="mz"/>')
    assert read(document(text, header="".join(groups))).mz.tolist() == [100.5]


@pytest.mark.parametrize(
    ("declared", "saved", "name"),
    [
        ("UTF-16", "utf-16", "5 µg"),
        ("utf-8", "cp1252", "5 µg €"),
        ("ISO-8859-1", "latin-1", "5 µg"),
        ("ISO-8859-1", "utf-8-sig", "5 µg"),
        ("windows-1251", "cp1251", "проба"),
    ],
)
def test_encodings(read, declared, saved, name):
    text = "\n" + document(spectrum()).replace("utf-8", declared).replace("a=1 scan=5", name)
    assert read(text.encode(saved)).ids == [name]


def test_terms_count_by_accession_and_not_by_name(read):
    ion = tag("selectedIon", cv(744, 500.5, 'name="charge state"'), cv(42, 9, 'name="m/z"'))
    spectra = read(document(spectrum(tag("precursor", ion))))
    assert (*spectra.precursor_mz, *spectra.precursor_charge) == (500.5, 0)


@pytest.mark.parametrize(
    ("unit", "seconds"),
    [('unitAccession="UO:0000031"', 120), ('unitName="second"', 2), ("", np.nan)],
)
def test_retention_time(read, unit, seconds):
    spectra = read(document(spectrum(tag("scan", cv(16, 2, unit)), tag("scan", cv(16, 3, unit)))))
    np.testing.assert_equal(spectra.retention_time_s, [seconds])


@pytest.mark.parametrize(
    ("content", "precursors"),
    [
        (tag("selectedIon", cv(744, 500.5), cv(41, 2)), [(500.5, 2)]),
        (tag("selectedIon", cv(744, 500.5), cv(633, 2), cv(633, 3)), [(500.5, 2), (500.5, 3)]),
        (tag("selectedIon", cv(744, 0), cv(41, 3)), [(501, 3)]),
        (tag("selectedIon", cv(744, 500.5), cv(41, 2)) + cv(129), [(500.5, -2)]),
        (tag("selectedIon", cv(744, 5)) + tag("selectedIon", cv(744, 6)), [(5, 0), (6, 0)]),
        (tag("selectedIon", cv(744, "500,125")) + cv(129), [(500.125, -1)]),
        ("", [(501, 0)]),
    ],
)
def test_precursors(read, content, precursors):
    precursor = tag("precursor", tag("isolationWindow", cv(827, 501)), content)
    spectra = read(document(spectrum(precursor), spectrum()))
    assert list(zip(spectra.precursor_mz, spectra.precursor_charge, strict=True)) == precursors
    assert len(spectra) == 2


@pytest.mark.parametrize(
    ("configurations", "named", "terms", "expected"),
    [
        ([[QUADRUPOLE, TOF]], None, cv(CID), "hcd high"),
        ([[QUADRUPOLE, ORBITRAP]], None, cv(CID), "hcd high"),
        ([[QUADRUPOLE] * 3], None, cv(CID), "hcd low"),
        ([[TRAP]], None, cv(CID), "cid low"),
        ([[TRAP]], None, "", "unknown low"),
        ([[TRAP]], None, cv(ETD) + cv(CID), "electron low"),
        ([[ORBITRAP]], 0, cv(CID), "unknown unknown"),
        ([[TRAP, ORBITRAP]], None, cv(HCD), "hcd unknown"),
        ([[ORBITRAP], [TRAP]], None, cv(CID), "unknown unknown"),
        ([[ORBITRAP], [TRAP]], 1, cv(CID), "cid low"),
        ([[ORBITRAP], [TRAP]], 0, cv(TRAP_CID), "cid high"),
        ([[ORBITRAP]], None, cv(CID) + cv(512, "ITMS + c ms2 5.0@hcd30.00"), "hcd low"),
        ([], None, cv(512, "FTMS + c ms2 5.0@etd25.00@hcd30.00"), "electron high"),
    ],
)
def test_activation_and_resolution(read, configurations, named, terms, expected):
    header = ""
    for number, kinds in enumerate(configurations):
        analysers = (tag("analyzer", cv(kind)) for kind in kinds)
        header += tag("instrumentConfiguration", *analysers, attributes=f'id="c{number}"')
    reference = "" if named is None else f'instrumentConfigurationRef="c{named}"'
    scan = spectrum(tag("scan", attributes=reference), terms)
    spectra = read(document(scan, header=tag("instrumentConfigurationList", header)))
    assert f"{Activation(spectra.activation[0])} {Resolution(spectra.resolution[0])}" == expected


def test_profiles_are_centroided_with_one_note(read):
    mz = np.concatenate([np.arange(-8, 9) * 0.002 + centre for centre in (300, 301)])
    heights = sum(100 * np.exp(-(((mz - apex) / 0.004) ** 2)) for apex in (300.0007, 300.9996))
    profile = spectrum(cv(128), mz=mz, intensity=heights)
    mislabelled = spectrum(cv(128), mz=[100, 101, 102, 103], intensity=[1, 2, 3, 4])
    notes = []
    progress = Progress()
    progress.note = notes.append
    spectra = read(document(profile, profile, mislabelled), progress=progress)
    expected = [300.0007, 300.9996] * 2 + [100, 101, 102, 103]
    assert spectra.mz.tolist() == pytest.approx(expected, abs=1e-6)
    assert len(notes) == 1
    assert "centroided 2 profile spectra" in notes[0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('Length="1"', 'Length="2"', 'line 3: in spectrum "a=1 scan=5", an array holds 1 values'),
        (cv(523), cv(521), "an array holds 2 values where 1 are declared"),
        (cv(523), "", "is not stated to hold 32-bit or 64-bit numbers"),
        (cv(576), cv(574), "zlib data is damaged"),
        (cv(576), cv(3780), "compressed with zstd, which is not supported"),
        (cv(515), "", "there are 1 m/z values but 0 intensities"),
        (cv(576), '<referenceableParamGroupRef ref="x"/>', 'parameter group "x" is not defined'),
        (cv(511, 2), cv(511, 1), "holds no MS2 spectra"),
        ("</spectrum>", "</scan>", "line 3: the XML is damaged (Opening and ending tag mismatch"),
        ("</spectrum>", "&x;</spectrum>", "line 3: the XML is damaged (Entity 'x' not defined"),
        ("</mzML>", "", "the file is truncated"),
    ],
)
def test_refusals(refused, old, new, message):
    refused(document(spectrum()).replace(old, new), message)


def test_line_numbers_beyond_sixteen_bits(refused):
    damaged = spectrum("\n").replace('Length="1"', 'Length="2"')
    refused(document("\n" * 70_000 + damaged), "line 7000")


def test_no_truncation_passes(read):
    text = document(spectrum(), spectrum())
    for end in range(1, len(text), 7):
        with pytest.raises(InputError):
            read(text[:end])
