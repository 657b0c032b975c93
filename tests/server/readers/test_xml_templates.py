"""Reading through an XML template gives what lxml alone would give, errors included."""

from dataclasses import astuple
from unittest import mock

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from pepspan_engine.runtime.errors import InputError
from pepspan_server.readers import mzml, read_spectra
from pepspan_server.readers.xml_templates import XmlTemplate, cut_after
from tests.server.readers.test_mzml import cv, document, spectrum, tag


def scan(number):
    ion = tag("selectedIon", cv(744, 500 + number), cv(41, 2 + number % 2))
    time = tag("scan", cv(16, number, 'unitName="second"'))
    level = 1 if number % 4 == 0 else 2
    own = spectrum("\n", time, tag("precursor", ion), level=level, mz=[500.5 + number], zipped=True)
    return own.replace("scan=5", f"scan={number}").replace("<binary >", "<binary>")


RUN = document(*map(scan, range(9)))
EDITS = [*"<>&\"'\t\n x9=/µ", "&amp;", "<!--", "-->", "<![CDATA[", "</spectrum>", ""]


def outcome(path):
    try:
        return astuple(read_spectra(path))
    except InputError as error:
        return str(error)


def assert_the_same_without_templates(path):
    ours = outcome(path)
    with mock.patch.object(mzml, "MOST_TEMPLATES", 0):
        np.testing.assert_equal(ours, outcome(path))


def test_most_spectra_take_a_template(write, monkeypatch):
    fills, fill = [], XmlTemplate.fill
    monkeypatch.setattr(XmlTemplate, "fill", lambda *given: fills.append(fill(*given)) or fills[-1])
    assert_the_same_without_templates(write(RUN))
    assert len([values for values in fills if values]) == 6


@settings(max_examples=1500)
@given(st.integers(0, 10**6))
def test_an_edited_file_reads_the_same(write, seed):
    random, text = np.random.default_rng(seed), RUN
    for _ in range(random.integers(1, 3)):
        places = [at + 1 for at in range(len(text) // 4, len(text)) if text[at] in '">']
        at = random.choice(places) if random.random() < 0.7 else random.integers(len(text))
        text = text[:at] + random.choice(EDITS) + text[at + random.integers(2) :]
    assert_the_same_without_templates(write(text))


def test_a_spectrum_in_a_comment_is_not_read(read):
    scans = [*map(scan, (1, 2, 3)), "<!--", *map(scan, (5, 6, 7)), "-->", scan(9)]
    assert read(document(*scans)).scan.tolist() == [1, 2, 3, 9]


@given(st.text("ab<>", max_size=40), st.lists(st.integers(0, 40)))
def test_cutting_loses_nothing(text, cuts):
    whole, edges = text.encode(), [0, *sorted(cuts), 40]
    pieces = list(cut_after(map(whole.__getitem__, map(slice, edges, edges[1:])), b"<a>"))
    assert b"".join(pieces) == whole
    assert all(piece.endswith(b"<a>") for piece in pieces[:-1])


def test_a_real_run_reads_the_same(shared_data):
    assert_the_same_without_templates(shared_data / "erwinia/run.mzML.gz")
