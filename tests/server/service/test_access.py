"""Who may listen where, and who may call."""

import pytest
import trustme

import pepspan
from pepspan_engine.runtime.errors import SettingError
from pepspan_engine.runtime.settings import resolve
from pepspan_server.service.settings import ServerSettings
from tests.builders import run_cli
from tests.server.service.helpers import refused

TOKEN = "a-token-made-for-this-test"


def test_beyond_loopback_takes_tls_and_tokens_or_the_flag():
    """Settings alone are checked; nothing is bound."""
    assert resolve(ServerSettings, {}).listen.is_loopback
    tls = {"tls_cert": "c", "tls_key": "k"}
    for given in ({}, tls, {"tokens": "t"}):
        with pytest.raises(SettingError, match="--allow-insecure"):
            resolve(ServerSettings, {"listen": "0.0.0.0:1", **given})
    for given in (tls | {"tokens": "t"}, {"allow_insecure": True}):
        assert resolve(ServerSettings, {"listen": "[::]:1", **given}).listen.host == "::"
    with pytest.raises(SettingError, match="metrics have no TLS"):
        resolve(ServerSettings, {"metrics": "0.0.0.0:1"})


def test_tls_and_tokens(own_server, simulated, tmp_path):
    authority, stranger = trustme.CA(), trustme.CA()
    issued = authority.issue_cert("127.0.0.1")
    blobs = {
        "ca": authority.cert_pem,
        "other": stranger.cert_pem,
        "cert": issued.cert_chain_pems[0],
        "key": issued.private_key_pem,
    }
    for name, blob in blobs.items():
        blob.write_to_path(tmp_path / name)
    (tmp_path / "tokens").write_text(f"# the instrument\n{TOKEN}\n")
    server = own_server("--tls-cert=cert", "--tls-key=key", "--tokens=tokens", cwd=tmp_path).start()

    def client(**access):
        return pepspan.Client(server.address, patience_s=0, **access)

    assert len(client(tls_ca=tmp_path / "ca", token=TOKEN).indexes()) == 1
    for token in (None, TOKEN[:-1]):
        with refused("UNAUTHENTICATED", "token"):
            client(tls_ca=tmp_path / "ca", token=token).sql("SELECT 1")
        with refused("UNAUTHENTICATED", "token"):
            client(tls_ca=tmp_path / "ca", token=token).stream(index="proteins")
    for access in ({}, {"tls_ca": tmp_path / "other"}):
        with refused("UNAVAILABLE", "agree on TLS"):
            client(token=TOKEN, **access).indexes()
    flags = ("--server", server.address, "--tls-ca", tmp_path / "ca", "--index", "proteins")
    assert run_cli("search", simulated.mgf, *flags, PEPSPAN_TOKEN=TOKEN).returncode == 0
    assert TOKEN not in server.log

    renewed = stranger.issue_cert("127.0.0.1")
    renewed.cert_chain_pems[0].write_to_path(tmp_path / "cert")
    assert client(tls_ca=tmp_path / "ca", token=TOKEN).indexes(), "the old key does not fit it"
    renewed.private_key_pem.write_to_path(tmp_path / "key")
    assert client(tls_ca=tmp_path / "other", token=TOKEN).indexes()


def test_a_port_in_use_and_a_bad_file_get_one_line(server, simulated, client, tmp_path):
    done = run_cli(
        "serve",
        f"--index=i={simulated.index}",
        f"--store={tmp_path / 's'}",
        f"--listen={server.address}",
    )
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert "cannot listen" in done.stderr
    assert not (tmp_path / "s").exists()

    before = client.searches()
    (tmp_path / "cut.mgf").write_text(simulated.mgf.read_text()[:5000])
    done = run_cli(
        "search", tmp_path / "cut.mgf", "--server", server.address, "--index", "proteins"
    )
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert [each.status for each in client.searches()[len(before) :]] == ["failed"]
