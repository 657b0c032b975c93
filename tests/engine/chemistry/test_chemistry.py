import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyteomics import mass, proforma

from pepspan_engine.chemistry.alphabet import Chemistry
from pepspan_engine.chemistry.enzymes import parse_enzyme
from pepspan_engine.chemistry.masses import PROTON, RESIDUE_MASSES, WATER
from pepspan_engine.chemistry.modifications import parse_fixed_modifications, parse_modifications
from pepspan_engine.chemistry.tolerance import parse_tolerance
from pepspan_engine.runtime.errors import SettingError
from tests import naive
from tests.builders import placed_peptidoforms

VARIABLE = [
    "Oxidation@M",
    "Phospho@S,T",
    "+1.5@M,K,L",
    "Acetyl@Protein-N-term,K",
    "Gln->pyro-Glu@N-term:Q",
    "Amidated@C-term",
    "-3.25@Protein-C-term:K",
]


def test_masses_agree_with_pyteomics():
    for letter, ours in RESIDUE_MASSES.items():
        assert ours == pytest.approx(mass.std_aa_mass[letter], abs=1e-5)
    assert mass.calculate_mass(formula="H2O") == pytest.approx(WATER, abs=1e-8)
    assert mass.nist_mass["H+"][0][0] == pytest.approx(PROTON, abs=1e-8)


@pytest.mark.parametrize(
    ("spec", "canonical", "shift"),
    [
        ("oxidation@m", "Oxidation@M", 15.994915),
        ("UNIMOD:21@Y,S,T", "Phospho@S,T,Y", 79.966331),
        ("45.987721@C", "+45.987721@C", 45.987721),
        ("TMT10plex@n-term,K", "TMT6plex@K,N-term", 229.162932),
        ("Acetyl@Protein N-term", "Acetyl@Protein-N-term", 42.010565),
        ("Label:13C(6)@I", "Label:13C(6)@L", 6.020129),
        ("-17.026549@N-term:Q", "-17.026549@N-term:Q", -17.026549),
    ],
)
def test_modification_specs(spec, canonical, shift):
    (modification,) = parse_modifications([spec])
    assert (str(modification), modification.mass) == (canonical, shift)
    assert parse_modifications([canonical]) == (modification,)


def test_order_and_repeats_of_modifications_do_not_matter():
    assert parse_modifications(["Phospho@T", "Oxidation@M", "Phospho@S,T"]) == parse_modifications(
        ["Oxidation@M", "Phospho@S,T"]
    )
    assert parse_modifications(["None"]) == ()


@pytest.mark.parametrize(
    ("specs", "cause"),
    [
        (["Oxydation@M"], "Did you mean Oxidation"),
        (["Oxidation"], "write it as Oxidation@M"),
        (["Phospho@STY"], "with commas"),
        (["Oxidation@B"], "not a site"),
        (["Oxidation@M,"], "not a site"),
        (["nan@M"], "must not be 0"),
        (["-50@G"], "more mass than G can lose"),
        (["none", "Oxidation@M"], "contradicts"),
        (["Carbamidomethyl@C", "+46@C"], "fixed on the same site"),
        (["TMT6plex@N-term", "Acetyl@Protein-N-term"], "fixed on the same site"),
        (["-17@N-term:Q"], "make it a variable"),
    ],
)
def test_bad_fixed_modifications(specs, cause):
    with pytest.raises(SettingError, match=cause):
        parse_fixed_modifications(specs)


def test_a_modification_cannot_be_fixed_and_variable():
    both = parse_modifications(["Carbamidomethyl@C"])
    with pytest.raises(SettingError, match="both fixed and variable"):
        Chemistry(parse_enzyme("trypsin"), both, both, 2)


def test_enzyme_names():
    assert parse_enzyme("Trypsin/P").name == "trypsin/p"
    with pytest.raises(SettingError, match="Did you mean lys-c"):
        parse_enzyme("LysC")


def test_tolerances_bound_observed_minus_calculated():
    observed = np.array([1000.0])
    assert parse_tolerance("-1Da,5Da").calculated_range(observed) == (995, 1001)
    low, high = parse_tolerance("-10 PPM, 20ppm").calculated_range(observed)
    assert ((1000 - low) / low, (1000 - high) / high) == pytest.approx((20e-6, -10e-6))
    assert [str(parse_tolerance(t)) for t in (".5da", "-1Da,5Da")] == ["0.5Da", "-1Da,5Da"]


@pytest.mark.parametrize("text", ["20", "0ppm", "-5ppm", "5Da,1Da", "-1Da,5ppm", "1e9ppm", "0,5Da"])
def test_bad_tolerances(text):
    with pytest.raises(SettingError, match=text):
        parse_tolerance(text)


@given(
    sequence=st.text("MSTKQCIL", min_size=2, max_size=7),
    variable=st.lists(st.sampled_from(VARIABLE), max_size=4),
    fixed=st.lists(st.sampled_from(["Carbamidomethyl@C", "TMT6plex@K,N-term"])),
    max_mods=st.integers(0, 3),
    termini=st.tuples(st.booleans(), st.booleans()),
)
def test_every_peptidoform_is_placed_once(sequence, variable, fixed, max_mods, termini):
    fixed, variable = parse_fixed_modifications(fixed), parse_modifications(variable)
    chemistry = Chemistry(parse_enzyme("trypsin"), fixed, variable, max_mods)
    expected = dict(naive.peptidoforms(sequence, fixed, variable, max_mods, *termini))
    placed = list(placed_peptidoforms(chemistry, sequence, *termini))
    assert sorted(chemistry.proforma(peptidoform.tobytes()) for peptidoform, _ in placed) == sorted(
        expected
    )
    plain_mass = chemistry.alphabet.mass[placed[0][0]].sum()
    for peptidoform, combination in placed:
        masses = expected[chemistry.proforma(peptidoform.tobytes())]
        assert chemistry.alphabet.mass[peptidoform] == pytest.approx(masses, abs=1e-6)
        assert plain_mass + chemistry.alphabet.combination_shift[combination] == pytest.approx(
            masses.sum()
        )
        assert chemistry.sequence(peptidoform.tobytes()) == sequence


def test_pyteomics_reads_our_proforma():
    fixed = parse_fixed_modifications(["+229.1629@K,N-term", "-0.984@C-term"])
    chemistry = Chemistry(parse_enzyme("trypsin"), fixed, (), 0)
    ((peptidoform, _),) = placed_peptidoforms(chemistry, "PEPK", False, False)
    text = chemistry.proforma(peptidoform.tobytes())
    assert text == "[+229.1629]-PEPK[+229.1629]-[-0.984]"
    assert proforma.ProForma.parse(text).mass == pytest.approx(naive.neutral_mass("PEPK", fixed))
