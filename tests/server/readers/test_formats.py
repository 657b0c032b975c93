import gzip
from pathlib import Path

import pytest

from pepspan_engine.runtime.errors import InputError
from pepspan_engine.runtime.progress import Progress
from pepspan_server.readers import read_spectra, run_name

MGF = "BEGIN IONS\nTITLE=é\nPEPMASS=500\n100 1\nEND IONS\n"


@pytest.mark.parametrize(
    ("name", "run"),
    [
        ("a.mgf", "a"),
        ("a.1.mzML.GZ", "a.1"),
        ("a.MZXML", "a"),
        ("a.1.gz", "a.1"),
        ("a", "a"),
        ("a.RAW.gz", "a"),
        ("a.d", "a"),
        ("a.raw.mzML", "a.raw"),
        ("\udce9.wiff", "é"),
    ],
)
def test_run_name(name, run):
    assert run_name(Path("folder") / name) == run


@pytest.mark.parametrize("name", ["run.mzML", "run.raw", "run.txt"])
def test_content_counts_for_more_than_the_name(read, name):
    done = []
    progress = Progress()
    progress.advance = done.append
    data = gzip.compress(MGF.replace("\n", "\r\n").encode("utf-16"))
    assert read(data, name, progress).ids == ["é"]
    assert sum(done) == len(data)


def test_the_name_decides_when_the_header_is_long(read):
    assert len(read("# remark\n" * 10_000 + MGF, "run.mgf")) == 1


def test_files_joined_end_to_end(read):
    assert len(read(2 * MGF.encode("utf-8-sig"))) == 2


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        ("", "run.mgf", "is empty"),
        (b"\x01\xa1F\0i\0n\0n\0", "run.RAW", "does not begin as a Thermo file does"),
        (b"\xd0\xcf\x11\xe0\0", "run.wiff", "is a vendor's raw data. Convert it to mzML"),
        (b"\x82\x05\0", "run.wiff.scan", "holds part of another file's data"),
        ("", "run.raw", "is empty"),
        (">protein\nMK\n", "run.mgf", "looks like FASTA"),
        ("a,b\n1,2\n", "run.mzML", 'begins with "a,b", which is no known format'),
        ("Name: AK/2\n", "run.msp", "is a spectral library"),
        ("<?xml version='1.0'?><!-- <mzML> --><MzIdentML/>", "run", "XML of the kind <MzIdentML>"),
        ('<!DOCTYPE mzML [<!ENTITY a "b">]><mzML/>', "run", "has a DOCTYPE"),
        (gzip.compress(MGF.encode(), mtime=0)[:-3], "run.mgf.gz", "gzip data is truncated"),
    ],
)
def test_refusals(refused, content, name, message):
    refused(content, message, name)


def test_a_vendor_folder_and_a_missing_vendor_file(tmp_path):
    (tmp_path / "run.d").mkdir()
    with pytest.raises(InputError, match="msconvert"):
        read_spectra(tmp_path / "run.d")
    with pytest.raises(InputError, match="no such file"):
        read_spectra(tmp_path / "run.raw")
