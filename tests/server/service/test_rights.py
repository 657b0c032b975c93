"""Tokens have names and roles, and a search belongs to the name that sent it."""

import signal
import urllib.error
import urllib.request
from types import SimpleNamespace

import pytest

import pepspan
from pepspan_engine.runtime.errors import InputError
from pepspan_server.service.access import Role, Tokens
from pepspan_server.service.searches.journal import Journal
from pepspan_server.store.hit_store import Store
from tests.forked import ForkedServer
from tests.server.service.helpers import refused

ROLES = {
    "pc": "send",
    "ann": "send,read-own",
    "bob": "send, read-own",
    "auditor": "read-all",
    "root": "admin",
}
BARE = "a token from before there were roles"


def token_of(name):
    return f"{name}-0123456789abcdef"


@pytest.fixture(scope="module")
def lab(simulated, small_run, tmp_path_factory):
    """A server with a client for each role, and a search of Ann's and of Bob's."""
    folder = tmp_path_factory.mktemp("lab")
    lines = [f"{token_of(name)} name={name} roles={roles}" for name, roles in ROLES.items()]
    (tokens := folder / "tokens").write_text("\n".join([*lines, BARE, ""]))
    flags = (f"--tokens={tokens}", "--status=127.0.0.1:0")
    with ForkedServer(folder / "store", {"proteins": simulated.index}, *flags) as server:
        clients = {name: pepspan.Client(server.address, token=token_of(name)) for name in ROLES}
        ids = {
            f"{name}s": clients[name].search(small_run, index="proteins", key="same").search_id
            for name in ("ann", "bob")
        }
        bare = pepspan.Client(server.address, token=BARE)
        yield SimpleNamespace(server=server, tokens=tokens, bare=bare, **clients, **ids)


def test_owners_are_stored_listed_and_logged(lab):
    assert lab.anns != lab.bobs
    owners = {lab.anns: "ann", lab.bobs: "bob"}
    assert owners.items() <= {each.search_id: each.owner for each in lab.auditor.searches()}.items()
    stored = pepspan.sql(lab.server.store, "SELECT search_id, owner FROM searches").to_pylist()
    assert owners.items() <= {tuple(row.values()) for row in stored}
    assert f"search {lab.anns}: opened by ann" in lab.server.log
    assert not any(token in lab.server.log for token in (token_of("ann"), BARE))


def test_anothers_search_does_not_exist(lab, tmp_path):
    assert {each.owner for each in lab.ann.searches()} == {"ann"}
    for call in (
        lab.ann.get,
        lab.ann.cancel,
        lab.ann.delete,
        lab.ann.combine,
        lambda search_id: lab.ann.copy(search_id, tmp_path / "store"),
        lambda search_id: lab.ann.export(tmp_path / "hits.tsv", search_id=search_id),
        lambda search_id: lab.ann.report(tmp_path / "page.html", search_id=search_id),
    ):
        with refused("NOT_FOUND", "no search"):
            call(lab.bobs)
    assert list(tmp_path.glob("[!.]*")) == []


def test_sql_and_defaults_keep_to_ones_own_searches(lab, spectra, tmp_path):
    with lab.bob.stream(index="proteins") as stream:
        stream.send("bobs", spectra[:5])
    views = ("searches", "psms", "runs", "provisional_psms")
    query = " UNION ".join(f"SELECT search_id FROM {view}" for view in views)
    assert lab.ann.sql(query)["search_id"].to_pylist() == [lab.anns]
    assert {lab.anns, lab.bobs, stream.search_id} <= set(lab.auditor.sql(query)[0].to_pylist())
    assert "\tann" in lab.ann.export(tmp_path / "latest.tsv", view="searches").read_text()
    combined = lab.ann.combine()
    assert (combined.owner, combined.settings["searches"]) == ("ann", [lab.anns])
    (lab.server.store / "searches" / combined.search_id / "searches.parquet").write_bytes(b"")
    assert Journal(Store(lab.server.store), combined.search_id).owner == "ann"
    lab.ann.delete(combined.search_id)


def test_each_role_allows_only_its_calls(lab, small_run, spectra, tmp_path):
    own = lab.pc.search(small_run, index="proteins").search_id
    assert lab.pc.get(own).psms > 0
    for role, call in (
        ("read-own", lab.pc.searches),
        ("read-own", lambda: lab.pc.sql("SELECT 1")),
        ("read-own", lambda: lab.pc.export(tmp_path / "hits.tsv")),
        ("read-own", lambda: lab.pc.search(small_run, index="proteins", store=tmp_path / "s")),
        ("read-own", lambda: lab.pc.delete(own)),
        ("send", lambda: lab.auditor.search(small_run, index="proteins")),
        ("send", lambda: lab.auditor.stream(index="proteins")),
        ("send", lambda: lab.auditor.identify(spectra[0], index="proteins")),
        ("send", lab.auditor.combine),
        ("admin", lambda: lab.auditor.delete(own)),
        ("admin", lambda: lab.auditor.copy(own, tmp_path / "s")),
        ("admin", lab.ann.reload),
    ):
        with refused("PERMISSION_DENIED", f"the role {role},"):
            call()
    assert [each.owner for each in lab.root.searches()].count("pc") == 1
    lab.bare.delete(own)
    assert f"search {own}: deleted by token-" in lab.server.log


def test_the_status_page_shows_each_token_its_own(lab):
    address = lab.server.log.split("status page on ")[1].split()[0]

    def get(path, name):
        headers = {"Authorization": f"Bearer {token_of(name)}"}
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(urllib.request.Request(address + path, headers=headers)) as page:
            return page.read().decode()

    page = get("", "ann")
    assert (lab.anns in page, "small.mgf" in page, lab.bobs in page) == (True, True, False)
    assert lab.bobs in get("", "auditor")
    (report,) = {link for link in page.split('"') if lab.anns in link and link.endswith(".html")}
    assert lab.anns in get(report.lstrip("/"), "ann")
    for path, name, status in ((report.lstrip("/"), "bob", 404), ("", "pc", 403), ("", "x", 401)):
        with pytest.raises(urllib.error.HTTPError, match=str(status)):
            get(path, name)


def test_tokens_are_reloaded_and_a_faulty_file_changes_nothing(lab, spectra):
    before = lab.tokens.read_text()
    lab.tokens.write_text(before + f"{token_of('eve')} name=eve roles=sned\n")
    with refused("FAILED_PRECONDITION", r"^[^/]*tokens, line 7: the roles are"):
        lab.root.reload()
    stream = lab.bob.stream(index="proteins")
    lab.tokens.write_text(before.replace("bob", "eve"))
    lab.server.process.send_signal(signal.SIGHUP)
    lab.server.wait_for("INFO reloaded\n")
    with pepspan.Client(lab.server.address, token=token_of("eve")) as eve:
        assert eve.searches() == []
    with refused("UNAUTHENTICATED", "token"):
        stream.send("run", spectra[:1])
    lab.tokens.write_text(before)
    lab.root.reload()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("short name=a roles=send", "at least 16"),
        ("0123456789abcdef name=a", "write it as"),
        ("0123456789abcdef name=a role=send", "write it as"),
        ("name=a roles=send 0123456789abcdef", "write it as"),
        ("0123456789abcdef name=<b> roles=send", "a name has"),
        ("0123456789abcdef name=a roles=", "the roles are"),
        ("0123456789abcdef name=a roles=send\n0123456789abcdef", "an earlier line"),
    ],
)
def test_a_faulty_line_is_refused_and_not_quoted(tmp_path, line, cause):
    (tmp_path / "tokens").write_text(line)
    with pytest.raises(InputError, match=cause) as raised:
        Tokens(tmp_path / "tokens")
    assert "0123456789abcdef" not in str(raised.value)


def test_a_bare_token_has_every_role(tmp_path):
    (tmp_path / "tokens").write_text(f"{BARE}\n{token_of('a')} name=a roles=read-all # QC\n")
    tokens = Tokens(tmp_path / "tokens")
    assert tokens.caller(BARE).roles == set(Role)
    assert tokens.caller(token_of("a")).roles == {Role.READ_ALL, Role.READ_OWN}
    assert tokens.caller("") is None
