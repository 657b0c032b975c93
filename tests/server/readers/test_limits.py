"""Each stated limit, at its real value, in a process with little memory and time."""

import base64
import json
import subprocess
import sys

import numpy as np
import pytest
from isal import igzip, isal_zlib

import pepspan
from pepspan.demo.simulation import Simulation, simulate_spectrum
from pepspan_engine.chemistry.alphabet import Chemistry
from pepspan_engine.runtime.errors import SettingError
from pepspan_engine.runtime.settings import resolve
from pepspan_indexer.settings import IndexSettings
from pepspan_server.match_settings import MatchSettings
from tests.builders import write_fasta
from tests.server.readers import test_mzml, test_mzxml
from tests.server.readers.test_mzml import cv, tag

MIB = 1 << 20
CAPPED = """
import json, resource, sys, time
from pathlib import Path
from pepspan_server.readers import mzml, mzxml, numpress, read_spectra
from pepspan_engine.runtime.errors import InputError

folder = Path(sys.argv[1])
read_spectra(folder / "valid")
numpress.decode_positive_integers(b"\\x88")
used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + (1 << 30),) * 2)
results = {}
for name in sys.argv[2:]:
    start = time.process_time()
    try:
        read_spectra(folder / name)
    except InputError as error:
        results[name] = str(error), time.process_time() - start
print(json.dumps(results))
"""
MESSAGES = {
    "line": "line 2: the line is over the limit of 16 MiB",
    "dta line": "line 3: the line is over the limit of 16 MiB",
    "peaks": "over the limit of 5,000,000 peaks",
    "precursors": "line 1002: a spectrum is over the limit of 1,000 precursors",
    "gzip": "unpacks to over 200 times its size",
    "gzip twice": "unpacks to over 200 times its size",
    "mzml zlib": "over the limit of 5,000,000 peaks",
    "mzxml zlib": "over the limit of 5,000,000 peaks",
    "numpress": "over the limit of 5,000,000 peaks",
    "repetition": "bytes unpack to 1,048,576 peaks, which is over the limit",
    "tags": "over the limit of 256 MiB or 4,000,000 tags and attributes",
    "entities": "has a DOCTYPE",
    "hidden entities": 'the encoding "utf-7" is not supported',
}


def contents():
    def packed(data):
        return base64.b64encode(isal_zlib.compress(data, 3)).decode()

    def mzml(text, *terms):
        array = tag("binaryDataArray", cv(514), cv(574), *terms, tag("binary", text))
        return test_mzml.document(tag("spectrum", cv(511, 2), array))

    zeros = packed(bytes(100 * MIB))
    remarks = igzip.compress((b"#" * 4095 + b"\n") * 4096, 3) * 256
    laughs = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(12))
    laughs = f'<!DOCTYPE mzML [<!ENTITY e0 "ha">{laughs}]><mzML>&e12;</mzML>'
    yield "valid", "BEGIN IONS\n1 1\nEND IONS\n"
    yield "line", igzip.compress(b"BEGIN IONS\nTITLE=" + b"a" * 17 * MIB)
    yield "dta line", igzip.compress(b"900.5 2\n100 1\n" + b"1" * 17 * MIB)
    yield "peaks", igzip.compress(b"BEGIN IONS\n" + b"1 1\n" * 5_000_001)
    yield "precursors", "BEGIN IONS\n" + "PEPMASS=5\n" * 2000
    yield "gzip", igzip.compress(b"BEGIN IONS\n") + remarks
    yield "gzip twice", igzip.compress(igzip.compress(b"BEGIN IONS\n") + remarks)
    yield "mzml zlib", mzml(zeros, cv(523))
    peaks = f'<peaks precision="64" compressionType="zlib">{zeros}</peaks>'
    yield "mzxml zlib", test_mzxml.document(f'<scan num="1" msLevel="2">{peaks}</scan>')
    yield "numpress", mzml(packed(b"\x88" * 20 * MIB), cv(2313))
    yield "repetition", mzml(packed(bytes(8 * MIB)), cv(523))
    yield "tags", igzip.compress(b"<mzML>" + b"<a/>" * 6_000_000)
    yield "entities", laughs
    hidden = laughs.replace("<", "+ADw-").replace(">", "+AD4-")
    yield (
        "hidden entities",
        f'<?xml version="1.0" encoding="UTF-7"?><!--+AC0ALQA+-{hidden}--><mzML/>',
    )


@pytest.fixture(scope="module")
def refusals(tmp_path_factory):
    if sys.platform != "linux":
        pytest.skip("caps memory in a way that only Linux has")
    folder = tmp_path_factory.mktemp("limits")
    for name, content in contents():
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    command = [sys.executable, "-c", CAPPED, folder, *MESSAGES]
    return json.loads(
        subprocess.run(command, stdout=subprocess.PIPE, check=True, timeout=300).stdout
    )


@pytest.mark.parametrize("name", MESSAGES)
def test_refused_within_a_gibibyte_and_seconds(refusals, name):
    message, seconds = refusals[name]
    assert MESSAGES[name] in message
    assert seconds < 10


def test_combinations_of_modifications():
    given = {"var_mods": [f"+{mass}@S" for mass in range(1, 41)], "max_mods": 8}
    match, index = resolve(MatchSettings, given), resolve(IndexSettings, {})
    with pytest.raises(SettingError, match=r"377,348,994 ways \(the limit is 20,000\)"):
        Chemistry(index.enzyme, index.fixed_mods, match.var_mods, match.max_mods)


def test_placements_on_one_peptide(tmp_path):
    peptide = "A" + "ST" * 19 + "K"
    plain = simulate_spectrum(np.random.default_rng(0), peptide, 1.0)
    fasta = write_fasta(tmp_path / "p.fa", p=peptide)

    def search(phosphates):
        shifted = plain.precursor_mz + phosphates * 79.966331 / plain.charge
        run = Simulation({}, [plain._replace(precursor_mz=shifted)]).write_mgf(tmp_path / "r.mgf")
        settings = {"var_mods": "Phospho@S,T,Y", "max_mods": 8, "budget": 99}
        return pepspan.search(run, proteins=fasta, store=tmp_path / "store", **settings)

    assert search(4).psms["proforma"][0].as_py().count("Phospho") == 4
    with pytest.raises(SettingError, match="on one peptide in over 5,000,000 ways"):
        search(8)
