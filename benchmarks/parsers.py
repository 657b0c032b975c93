"""Time each of pepspan's own parsers beside pyteomics, on the same unpacked file.

pyteomics reads forwards without an index, and only parses. pepspan's times include checking
the values, resolving modifications and building the arrays that a search takes.
"""

import gzip
import re
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

from psims import OBOCache
from pyteomics import fasta, mgf, ms2, mzid, mzml, mzxml, pepxml

from benchmarks.commands import print_header, print_row
from benchmarks.datasets import DATA, require_data
from pepspan_engine.runtime.settings import resolve
from pepspan_indexer.building.fasta import read_fasta
from pepspan_server.readers import read_spectra
from pepspan_server.readers.psms.files import read_psms
from pepspan_server.readers.psms.settings import ReadingSettings
from pepspan_server.rescore.settings import RescoreSettings

MOST_REPEATS = 3
ENOUGH_S = 3.0
_ID = re.compile(rb'( id| num|peptide_ref|dBSequence_ref|peptideEvidence_ref)="')
_MZID_REFERRED = (
    *("DBSequence", "Peptide", "PeptideEvidence"),
    *("SpectrumIdentificationProtocol", "SpectraData"),
)


class ParserCase(NamedTuple):
    """A format, its file, and two functions that read the file and count its records."""

    format: str
    source: str
    ours: Callable[[Path], int]
    theirs: Callable[[Path], int]
    copies: int = 1
    """How often the records of a small file are repeated, to reach a realistic size."""
    records: tuple[bytes, ...] = (rb".+",)
    """Patterns for the stretches of the file that are repeated."""


def cases() -> Iterator[ParserCase]:
    yield ParserCase("mzML", "erwinia/run.mzML.gz", our_spectra, their_mzml)
    scans = (rb"<scan .*</scan>",)
    yield ParserCase("mzXML", "formats/Example4.mzXML", our_spectra, their_mzxml, 20, scans)
    yield ParserCase("MGF", "jurkat/run.mgf.gz", our_spectra, their_mgf)
    yield ParserCase("MS2", "formats/demo.ms2", our_spectra, their_ms2, 20, (rb"\nS\t.*",))
    yield ParserCase("FASTA", "proteomes/human.fasta.gz", our_proteins, their_fasta)
    psms, queries = "formats/phospho/test_psms", (rb"<spectrum_query .*</spectrum_query>",)
    yield ParserCase("pepXML", f"{psms}.pep.xml", our_psms, their_pepxml, 500, queries)
    results = (
        rb"<DBSequence .*(?=</SequenceCollection>)",
        rb"<SpectrumIdentificationResult .*</SpectrumIdentificationResult>",
    )
    yield ParserCase("mzIdentML", f"{psms}.mzid", our_psms, their_mzid, 500, results)


def our_spectra(path: Path) -> int:
    return len(read_spectra(path))


def our_proteins(path: Path) -> int:
    return sum(1 for _ in read_fasta(path))


def our_psms(path: Path) -> int:
    return read_psms(path, resolve(ReadingSettings, {}), resolve(RescoreSettings, {})).count


@cache
def vocabulary() -> object:
    """Return psims' own copy of PSI-MS. Given none, pyteomics would download it."""
    offline = OBOCache(enabled=False, use_remote=False)
    return offline.load("http://purl.obolibrary.org/obo/ms/psi-ms.obo")


def their_mzml(path: Path) -> int:
    with mzml.MzML(str(path), use_index=False, read_schema=False, cv=vocabulary()) as reader:
        return sum(spectrum["ms level"] == 2 for spectrum in reader)


def their_mzxml(path: Path) -> int:
    with mzxml.MzXML(str(path), use_index=False, read_schema=False) as reader:
        return sum(scan["msLevel"] == 2 for scan in reader)


def their_mgf(path: Path) -> int:
    with mgf.MGF(str(path), read_charges=False, convert_arrays=1) as reader:
        return sum(1 for _ in reader)


def their_ms2(path: Path) -> int:
    with ms2.MS2(str(path), read_charges=False, read_resolutions=False) as reader:
        return sum(1 for _ in reader)


def their_fasta(path: Path) -> int:
    with fasta.FASTA(str(path)) as reader:
        return sum(1 for _ in reader)


def their_pepxml(path: Path) -> int:
    with pepxml.PepXML(str(path), use_index=False, read_schema=False) as reader:
        return sum(len(query.get("search_hit", ())) for query in reader)


def their_mzid(path: Path) -> int:
    """Read each kind of element that a PSM needs, in a pass of its own.

    With its index, pyteomics takes minutes for this file, whether or not it follows references.
    """
    settings = {"use_index": False, "read_schema": False, "retrieve_refs": False}
    with mzid.MzIdentML(str(path), cv=vocabulary(), **settings) as reader:
        for name in _MZID_REFERRED:
            list(reader.iterfind(name))
            reader.reset()
        return sum(len(result["SpectrumIdentificationItem"]) for result in reader)


def content_of(case: ParserCase) -> bytes:
    """Return the unpacked file with its records repeated. Each copy gets ids of its own."""
    content = (DATA / case.source).read_bytes()
    if case.source.endswith(".gz"):
        content = gzip.decompress(content)

    def repeated(found: re.Match[bytes]) -> bytes:
        return b"".join(_ID.sub(rb'\1="%d' % (1000 + n), found[0]) for n in range(case.copies))

    for pattern in case.records if case.copies > 1 else ():
        content = re.sub(pattern, repeated, content, count=1, flags=re.DOTALL)
    return content


def best_time(read: Callable[[Path], int], path: Path) -> tuple[float, int]:
    """Return the least processor time of a few readings, in seconds, and the count of records."""
    times: list[float] = []
    while len(times) < MOST_REPEATS and sum(times) < ENOUGH_S:
        started = time.process_time()
        count = read(path)
        times.append(time.process_time() - started)
    return min(times), count


def main() -> None:
    require_data()
    # Loading the kernels and the vocabulary is no part of parsing.
    read_spectra(DATA / "formats/test.ms2")
    vocabulary()
    print_header("Format", "File", "Size", "Records", "pepspan", "pyteomics", "Ratio")
    with tempfile.TemporaryDirectory() as folder:
        for case in cases():
            size = (path := Path(folder, "input")).write_bytes(content_of(case))
            ours_s, count = best_time(case.ours, path)
            theirs_s, their_count = best_time(case.theirs, path)
            if count != their_count:
                raise SystemExit(f"{case.source}: {count} records against pyteomics' {their_count}")
            name = f"`{case.source}`" + f", {case.copies} times" * (case.copies > 1)
            times = f"{ours_s:.2f} s", f"{theirs_s:.2f} s", f"{theirs_s / ours_s:.1f}"
            print_row([case.format, name, f"{size / 1e6:.0f} MB", count, *times])


if __name__ == "__main__":
    main()
