"""Predicted intensities reach the discriminant of second peptides, where they apply."""

from itertools import pairwise
from unittest import mock

import numpy as np
import pytest

from pepspan_engine.scoring.intensity_fit import INTENSITY_FEATURES
from pepspan_server.fdr import scores
from tests.server.search.test_hard_spectra import search


@pytest.mark.parametrize(("activation", "applies"), [("hcd", True), ("cid", False)])
def test_only_second_peptides_of_hcd_spectra_get_them(simulated, tmp_path, activation, applies):
    known = sorted((s for s in simulated.spectra if s.proforma), key=lambda s: s.precursor_mz)
    mixed = [
        a._replace(mz=np.append(a.mz, b.mz), intensity=np.append(a.intensity, b.intensity / 3))
        for a, b in pairwise(known[:60])
    ]
    with mock.patch.object(scores, "rescore", wraps=scores.rescore) as rescore:
        search(simulated, mixed, tmp_path, second_peptides=True, activation=activation)
    first, second = (call.args[0].evidence for call in rescore.call_args_list)
    assert not first
    assert [name in second and np.ptp(second[name]) > 0 for name in INTENSITY_FEATURES] == [
        applies
    ] * len(INTENSITY_FEATURES)
