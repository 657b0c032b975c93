import base64
import gzip
import zlib

import numpy as np
import pytest

from pepspan_engine.runtime.errors import InputError
from pepspan_engine.spectra.batch import Activation, Resolution

PRECURSOR = '<precursorMz precursorCharge="2" activationMethod="CID">500.5</precursorMz>'


def scan(number, level=2, pairs=(100.5, 7), before=PRECURSOR, after="", more="", bits=32):
    data = np.array(pairs, f">f{bits // 8}").tobytes()
    compression = "zlib" if bits == 64 else "none"
    text = base64.b64encode(zlib.compress(data) if bits == 64 else data).decode()
    return (
        f'<scan num="{number}" msLevel="{level}" peaksCount="{len(pairs) // 2}" {more}>{before}'
        f'<peaks precision="{bits}" byteOrder="network" compressionType="{compression}">{text}'
        f"</peaks>{after}</scan>\n"
    )


def document(*scans, model="LCQ", analyser="Ion Trap"):
    return (
        '<?xml version="1.0"?>\n<mzXML xmlns="http://sashimi.sourceforge.net/schema_revision/'
        f'mzXML_3.2"><msRun><msInstrument><msModel category="msModel" value="{model}"/>'
        f'<msMassAnalyzer category="msMassAnalyzer" value="{analyser}"/></msInstrument>\n'
        f"{''.join(scans)}</msRun></mzXML>"
    )


def test_nested_scans_in_file_order(read):
    several = '<precursorMz possibleCharges="2,3">600.5</precursorMz>'
    nested = scan(9, more='retentionTime="PT1M30S"', after=scan(10, level=3))
    nested += scan(4, pairs=(), before=several)
    last = scan(2, pairs=(200.5, 8), before="<precursorMz>700.5</precursorMz>", bits=64)
    spectra = read(document(scan(1, level=1, before="", after=nested), last, scan(3, before="")))
    assert spectra.ids == ["scan=9", "scan=4", "scan=2", "scan=3"]
    assert spectra.retention_time_s[0] == 90
    assert spectra.precursor_mz.tolist() == [500.5, 600.5, 600.5, 700.5]
    assert spectra.precursor_charge.tolist() == [2, 2, 3, 0]
    assert spectra.peak_offsets.tolist() == [0, 1, 1, 2, 3]
    assert (spectra.mz.tolist(), spectra.intensity.tolist()) == ([100.5, 200.5, 100.5], [7, 8, 7])


@pytest.mark.parametrize(("flag", "peaks"), [('centroided="0"', 1), ("", 1), ('centroided="1"', 5)])
def test_profiles(read, flag, peaks):
    pairs = (100.0, 0, 100.01, 5, 100.02, 9, 100.03, 5, 100.04, 0)
    assert len(read(document(scan(1, pairs=pairs, more=flag))).mz) == peaks


@pytest.mark.parametrize(
    ("written", "seconds"),
    [("PT90.5S", 90.5), ("PT1.5M", 90), ("P0DT1H0M1,5S", 3601.5), ("90", np.nan), ("P", np.nan)],
)
def test_retention_time(read, written, seconds):
    spectra = read(document(scan(1, more=f'retentionTime="{written}"')))
    np.testing.assert_equal(spectra.retention_time_s, [seconds])


def test_separate_arrays_and_a_negative_scan(read):
    arrays = "".join(
        f'<peaks precision="64" contentType="{kind}">'
        f"{base64.b64encode(np.array([value], '>f8').tobytes()).decode()}</peaks>"
        for kind, value in [("intensity", 7), ("S/N", 3), ("m/z", 100.5)]
    )
    text = f'<scan num="1" msLevel="2" polarity="-">{PRECURSOR}{arrays}</scan>'
    spectra = read(document(text))
    assert (*spectra.mz, *spectra.intensity, *spectra.precursor_charge) == (100.5, 7, -2)


def test_a_file_of_many_chunks(read):
    pairs = np.arange(40_000)
    text = document(*(scan(number, pairs=pairs) for number in range(12)))
    assert np.array_equal(read(gzip.compress(text.encode(), 1)).mz, np.tile(pairs[::2], 12))


@pytest.mark.parametrize(
    ("model", "analyser", "more", "expected"),
    [
        ("LCQ", "Ion Trap", "", "cid low"),
        ("QSTAR", "TOFMS", "", "hcd high"),
        ("LTQ Orbitrap", "FTMS", "", "unknown unknown"),
        ("LTQ FT", "ITMS", "", "unknown unknown"),
        ("LTQ Orbitrap", "FTMS", 'filterLine="ITMS + c ms2 5.0@cid35.00"', "cid low"),
    ],
)
def test_activation_and_resolution(read, model, analyser, more, expected):
    spectra = read(document(scan(1, more=more), model=model, analyser=analyser))
    assert f"{Activation(spectra.activation[0])} {Resolution(spectra.resolution[0])}" == expected


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('peaksCount="1"', 'peaksCount="2"', "in scan 1, there are 1 peaks where 2 are declared"),
        ("500.5", "1,500", 'precursorMz "1,500" has a comma that may mark'),
        ('"none"', '"zlib"', "line 3: in scan 1, an array's zlib data is damaged"),
        ('"none"', '"lz4"', 'the compression "lz4" is not supported'),
        ('precision="32"', "", "precision is neither 32 nor 64"),
        ('"network"', '"little"', 'the byte order is "little"'),
        ("byteOrder", 'contentType="m/z ruler" byteOrder', "an m/z ruler, which is not supported"),
        ('msLevel="2"', "", 'msLevel "" is not a number'),
        ("</scan>", "</scam>", "line 3: the XML is damaged"),
        ("</mzXML>", "", "the file is truncated"),
    ],
)
def test_refusals(refused, old, new, message):
    refused(document(scan(1)).replace(old, new), message)


def test_no_truncation_passes(read):
    text = document(scan(1), scan(2))
    for end in range(1, len(text), 7):
        with pytest.raises(InputError):
            read(text[:end])
