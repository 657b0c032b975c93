"""Other programs read the exports. docs/development.md says how to install them."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from lxml import etree

from tests.server.exports.stores import changed

READERS = Path(os.environ.get("PEPSPAN_READERS") or Path(sys.prefix, "readers"))
OFFLINE = """import json, sys
def refuse(event, _):
    assert event not in ("socket.connect", "socket.getaddrinfo"), "reaches for the network"
sys.addaudithook(refuse)
"""
PSM_UTILS = """from psm_utils.io import read_file
def fields(psm):
    return psm.peptidoform.sequence, psm.peptidoform.precursor_charge, psm.is_decoy, psm.score
print(json.dumps([[fields(psm) for psm in read_file(path)] for path in sys.argv[1:]]))
"""
MOKAPOT = """import mokapot
psms = mokapot.read_pin(sys.argv[1])
gaps = psms.features.astype(float).isna().sum().sum()
print(json.dumps([len(psms.spectra.drop_duplicates()), int(psms.targets.sum()), int(gaps)]))
"""


def answer_of(library, script, *paths):
    if not (READERS / library).is_dir():
        pytest.skip(f"needs {library} in {READERS}")
    command = [sys.executable, "-c", OFFLINE + script, *paths]
    # The readers are installed without bytecode, which takes seconds to make.
    environment = os.environ | {"PYTHONPATH": str(READERS), "PYTHONDONTWRITEBYTECODE": ""}
    done = subprocess.run(command, capture_output=True, text=True, env=environment, timeout=300)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_mokapot_reads_the_pin(varied, export):
    is_decoy = varied.result.psms["is_decoy"].to_pylist()
    found = answer_of("mokapot", MOKAPOT, export(varied.result, "x.pin"))
    assert found == [len(is_decoy), is_decoy.count(False), 0]


def test_psm_utils_reads_the_pin_and_finds_the_scores(varied, export, tmp_path):
    # It passes over a whole XML file for every element that it looks up.
    few = changed(varied.result, tmp_path / "few", "psms", lambda rows: rows[:10])
    files = ((varied.result, "x.pin"), (few, "x.mzid"), (few, "x.pep.xml"))
    paths = [export(result, name, everything=True) for result, name in files]
    pin, mzid, pepxml = answer_of("psm_utils", PSM_UTILS, *paths)
    psms = varied.result.psms.to_pylist()
    assert [row[:3] for row in pin] == [[x["sequence"], x["charge"], x["is_decoy"]] for x in psms]
    for rows, score in ((mzid, "score"), (pepxml, "evalue")):
        assert sorted(row[3] for row in rows) == pytest.approx(sorted(x[score] for x in psms[:10]))


def test_idconvert_reads_mzidentml(varied, export, tmp_path):
    if not (program := shutil.which("idconvert")):
        pytest.skip("needs ProteoWizard's idconvert on the PATH")
    command = [program, export(varied.result, "x.mzid", everything=True), "-o", tmp_path / "out"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr
    (written,) = (tmp_path / "out").iterdir()
    items = etree.parse(written).findall(".//{*}SpectrumIdentificationItem")
    assert len(items) == len(varied.result.psms)
