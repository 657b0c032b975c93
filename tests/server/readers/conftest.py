import re
import socket

import pytest

from pepspan_engine.runtime.errors import InputError
from pepspan_engine.runtime.progress import SILENT
from pepspan_server.readers import read_spectra


@pytest.fixture(autouse=True)
def offline(monkeypatch):
    def refuse(*arguments, **options):
        pytest.fail("a reader reached for the network")

    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    monkeypatch.setattr(socket.socket, "connect", refuse)


@pytest.fixture(scope="session")
def write(tmp_path_factory):
    folder = tmp_path_factory.mktemp("spectra")

    def write(content, name="run"):
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return folder / name

    return write


@pytest.fixture(scope="session")
def read(write):
    return lambda content, name="run", progress=SILENT: read_spectra(write(content, name), progress)


@pytest.fixture(scope="session")
def refused(read):
    def refused(content, message, name="run"):
        with pytest.raises(InputError, match=re.escape(message)) as caught:
            read(content, name)
        assert name in str(caught.value)
        assert "\n" not in str(caught.value)

    return refused
