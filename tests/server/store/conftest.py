import shutil

import pytest

from tests.server.store.small_store import make_store


@pytest.fixture(scope="package")
def small_store(tmp_path_factory):
    return make_store(tmp_path_factory.mktemp("small") / "store")


@pytest.fixture
def store(small_store, tmp_path):
    """A copy of the small store, to be changed."""
    return shutil.copytree(small_store, tmp_path / "store")
