from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from pepspan_engine.runtime.blas import one_blas_thread


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


@pytest.mark.skipif(not blas_threads(), reason="the threads of this BLAS cannot be set")
def test_the_limit_is_restored_when_another_thread_outlasts_the_main_one():
    other = one_blas_thread()
    with threadpool_limits(2, user_api="blas"), ThreadPoolExecutor(1) as pool:
        with one_blas_thread():
            pool.submit(other.__enter__).result()
            assert blas_threads() == {1}
        pool.submit(other.__exit__, None, None, None).result()
        assert blas_threads() == {2}
