import pytest

from pepspan_engine.chemistry.masses import PROTON
from pepspan_engine.spectra.batch import Activation, Resolution

TEXT = """H\tExtractor\tsomething
S\t000007\t000007\t500.9
I\tRetTime\t1.5
I\tActivationType\tCID
I\tFilter\tFTMS + p NSI d Full ms2 500.9@hcd25.00
Z\t2\t1000.0
D\tseq\tPEPTIDE
Z\t3\t1499.0
100.5 20 0 18100
S 8 8 600.5
I ActivationType ETD
I InstrumentType ITMS
S 9 9 700.5
Z 2
200.5 30
"""


@pytest.mark.parametrize(
    "text", [TEXT, TEXT.lower().replace("ftms", "FTMS"), TEXT.replace(".", ",")]
)
def test_values(read, text):
    spectra = read(text)
    assert spectra.ids == ["scan=7", "scan=8", "scan=9"]
    assert spectra.retention_time_s[0] == 90
    assert spectra.precursor_offsets.tolist() == [0, 2, 3, 4]
    assert spectra.precursor_charge.tolist() == [2, 3, 0, 2]
    from_z_lines = [(1000 + PROTON) / 2, (1499 + 2 * PROTON) / 3]
    assert spectra.precursor_mz.tolist() == [*from_z_lines, 600.5, 700.5]
    assert spectra.activation.tolist() == [Activation.HCD, Activation.ELECTRON, Activation.UNKNOWN]
    assert spectra.resolution.tolist() == [Resolution.HIGH, Resolution.LOW, Resolution.UNKNOWN]
    assert spectra.peak_offsets.tolist() == [0, 1, 1, 2]
    assert (spectra.mz.tolist(), spectra.intensity.tolist()) == ([100.5, 200.5], [20, 30])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT[:-2], "stops in the middle of a line, so it seems truncated"),
        ("1 2\n" + TEXT, "line 1: a spectrum's lines come before the first S line"),
        (TEXT + "S 1 1 5,500\n", 'line 16: the precursor m/z "5,500" has a comma that'),
        (TEXT + "S x\n", 'line 16: "S x" should give the first scan'),
        (TEXT + "Z\n", "line 16: a Z line should give one charge"),
        (TEXT + "Q 1\n", 'line 16: "Q 1" is not a peak or an H, S, I, Z or D line'),
    ],
)
def test_refusals(refused, text, message):
    refused(text, message)
