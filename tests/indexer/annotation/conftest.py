"""The packed genome that the readers are tested against."""

import pytest

from pepspan_indexer.annotation.contigs import PackedGenome
from tests.indexer.annotation.two_genes import Messages, packed_genome


@pytest.fixture(scope="session")
def genome_folder(tmp_path_factory):
    packed_genome(folder := tmp_path_factory.mktemp("two_genes"))
    return folder


@pytest.fixture
def genome(genome_folder):
    return PackedGenome(genome_folder, [])


@pytest.fixture
def messages():
    return Messages()


@pytest.fixture
def saved(tmp_path):
    """Return a function that writes text or bytes to a file, and returns its path."""

    def save(content):
        path = tmp_path / "input"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save
