"""A spectrum's scan number and position, from its file to the wire."""

import pytest

from pepspan import Spectrum
from pepspan.remote.messages import spectrum_message
from pepspan_engine.spectra.batch import Spectra
from pepspan_server.readers.ahead import ReadAhead
from pepspan_server.readers.spectrum import dta_name
from pepspan_server.service import wire_spectra
from tests.server.readers.test_mgf import block
from tests.server.readers.test_mzml import document, spectrum
from tests.server.readers.test_surveys import Warnings


@pytest.mark.parametrize(
    "title",
    [
        *("liver 2021.03.15.2 Cmpd 7", "liver.2021.03.15 Cmpd 8", "liver_12.03.2021. Cmpd 10"),
        *("a.2021.3.5", "a 2021.11.11.2 Cmpd 1", "a 2021.03.03.2", "a 2021.10.15.2", "a.11.11.21"),
        *("a.15.03.21", "a 15.10.21.2", "a.11.11.2021.2", "a.20210315.10.30", "at.10.30.45"),
    ],
)
def test_a_date_is_no_scan_number(read, title):
    assert read(block(f"TITLE={title}")).scan.tolist() == [-1]


@pytest.mark.parametrize(
    ("title", "scan"),
    [
        *(("a.2021.2021.2", 2021), ("a.2021.2023.", 2021), ("a.00003.00015.2", 3), ("a.3.5.2", 3)),
        *(("a_2021.11.11.2", 11), ('a_2021.3.3.2 File:"a.raw"', 3), ("a.03.15.2.dta", 3)),
        *(("a.2021.03.15.7.7.2", 7), ("a 2021.03.15.2 b.7.7.2", 7), ("a.2021.2021.2.1", 2021)),
        *(("a.45.45.12", 45), ("a.99.101.2", 99)),
    ],
)
def test_a_scan_number_may_look_like_part_of_a_date(title, scan):
    assert dta_name(title).scan == scan


def test_spectra_of_every_level_count_for_the_position(read):
    mgf = read("".join(block(f"MSLEVEL={level}") for level in (1, 2, 3, 2)))
    assert (mgf.ids, mgf.index_in_file.tolist()) == (["index=1", "index=3"], [1, 3])
    mzml = read(document(*[spectrum(level=level) for level in (1, 2, 3, "")] * 3))
    assert mzml.index_in_file.tolist() == [1, 5, 9]
    assert read("S 7 7 500\n100 1\nS 9 9 500\n100 1\n").index_in_file.tolist() == [0, 1]


def test_the_position_crosses_the_wire(read):
    known = wire_spectra.spectrum_messages(read(block("MSLEVEL=1") + block()))
    sent = [spectrum_message(Spectrum(500, [1], [1], index_in_file=n)) for n in (0, None)]
    parts = map(wire_spectra.spectra_of, (list(known), sent))
    assert Spectra.concatenate(list(parts)).index_in_file.tolist() == [1, 0, -1]


@pytest.mark.parametrize(
    ("text", "lines"),
    [
        ("COM=a\nMASS=Average\n" + block(), [2]),
        (block("mass = average") * 2, [2]),
        ("MASS=Monoisotopic\n" + block(), []),
    ],
)
def test_average_masses_are_named_once(read, text, lines):
    read(text, progress=(warnings := Warnings()))
    assert [each.partition(" is ")[0] for each in warnings.said] == [
        f"run, line {line}: MASS=Average" for line in lines
    ]


def test_a_warning_comes_back_from_the_reading_process(write):
    ahead = ReadAhead([write("MASS=Average\n" + block())])
    try:
        list(ahead.next_file(warnings := Warnings()))
    finally:
        ahead.close()
    assert "MASS=Average" in warnings.said[0]
