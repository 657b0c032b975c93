import pyarrow as pa

from pepspan_server.quant.measured import without_shifts


def test_ms1_quantities_leave_out_the_modified_matches_of_an_open_search():
    psms = pa.table(
        {
            "why": ["narrow search", "fits", "isotope", "deamidated", "labile", "loss"],
            "mass_shift": [None, 0.001, 2.007, 0.984, 79.966, -18.011],
            "shift_position": [None, None, None, 3, None, None],
        }
    )
    assert without_shifts(psms)["why"].to_pylist() == ["narrow search", "fits", "isotope"]
