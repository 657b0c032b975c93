"""The hand-written parser of peptide notation, against pyteomics' parser of ProForma."""

import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pepspan_engine.chemistry import unimod
from pepspan_engine.chemistry.masses import RESIDUE_MASSES
from pepspan_server.readers.peptide_notation import (
    C_TERMINUS,
    parse_peptide,
    parse_proforma,
    split_peptide,
    split_proforma,
)

MASSES = st.integers(-(10**8), 5 * 10**9).filter(bool).map(lambda micro: f"{micro / 1e6:+.6f}")
NAMES = st.sampled_from(["Oxidation", "Gln->pyro-Glu", "Cation:Fe[II]", "Label:13C(6)15N(2)"])
TAGS = st.none() | NAMES | MASSES.map(lambda text: text.rstrip("0").rstrip("."))
RESIDUES = st.lists(st.tuples(st.sampled_from(sorted(RESIDUE_MASSES)), TAGS), min_size=1)


@settings(derandomize=True, deadline=None, database=None)
@given(TAGS, RESIDUES, TAGS)
def test_both_parsers_read_what_a_search_stores(first, residues, last):
    text = "".join(letter + f"[{tag}]" * bool(tag) for letter, tag in residues)
    text = f"[{first}]-" * bool(first) + text + f"-[{last}]" * bool(last)
    tags = [*enumerate([first, *(tag for _, tag in residues)]), (C_TERMINUS, last)]
    expected = "".join(letter for letter, _ in residues), [each for each in tags if each[1]]
    assert split_peptide(text) == split_proforma(text) == expected


def test_both_parsers_read_every_name_in_unimod():
    entries = unimod.near(0, 1e5)
    assert len(entries) > 1000
    for name, mass in entries:
        text = f"[{name}]-AK[{name}]-[{name}]"
        assert parse_peptide(text) == parse_proforma(text) == ("AK", (mass, 0, mass, mass)), name


def test_a_psi_mod_accession_has_its_mass():
    assert parse_peptide("S[MOD:00046]K").shifts == pytest.approx((0, 79.966331, 0, 0))


def test_pyteomics_is_imported_late_and_no_vocabulary_is_fetched():
    code = """
import os, sys
sys.addaudithook(lambda name, _: name.startswith(("urllib.", "sqlite3.connect")) and os._exit(3))
from pepspan_server.readers.peptide_notation import parse_peptide, parse_proforma
assert parse_peptide("AM[Oxidation]K") and "pyteomics" not in sys.modules
assert parse_proforma("S[MOD:00046]M[Oxidation]K") and "pyteomics" in sys.modules
"""
    assert subprocess.call([sys.executable, "-c", code]) == 0
