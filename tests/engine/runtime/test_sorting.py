import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pepspan_engine.runtime.sorting import stable_order


@given(st.lists(st.floats(allow_nan=False) | st.sampled_from([0.0, -0.0, 1.0]), max_size=70))
def test_the_order_is_that_of_a_stable_sort(values):
    keys = np.array(values, float)
    assert stable_order(keys).tolist() == np.argsort(keys, kind="stable").tolist()
