"""The status page in headless Chromium, with a made-up source."""

import shutil
from contextlib import ExitStack
from pathlib import Path

import pytest

import pepspan
from pepspan_server.service.access import Tokens
from pepspan_server.service.settings import Address
from pepspan_server.service.status import page, serving_status
from tests.browser import Browser
from tests.server.service.fake_status import HOSTILE, FakeSource, facility, hostile

FIXTURE = Path(__file__).parents[2] / "fixtures/format-1/annotated/store"
TOKEN = "a-token-made-for-this-test"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    if not (program := shutil.which("chromium")):
        pytest.skip("needs `chromium` on PATH")
    yield (own := Browser(program, tmp_path_factory.mktemp("chromium")))
    own.close()


@pytest.fixture
def servers():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def show(browser, servers):
    def open_page(source, tokens=None):
        status = serving_status(Address("127.0.0.1", 0), None, Tokens(tokens), source)
        place = f"127.0.0.1:{servers.enter_context(status)}/"
        browser.resize(1280)
        browser.open(f"http://someone:{TOKEN}@{place}" if tokens else f"http://{place}")

    return open_page


def wait_for(browser, condition):
    browser.evaluate(
        f"new Promise(function wait(done) {{ {condition} ? done() : setTimeout(wait, 10, done) }})"
    )


def fits(browser, width):
    browser.resize(width)
    return browser.evaluate("document.documentElement.scrollWidth") <= width


def test_an_empty_server_says_so(browser, show):
    show(FakeSource())
    assert len(browser.texts(".empty")) == 4
    assert browser.complaints() == []


def test_every_text_stays_text(browser, show):
    show(hostile())
    assert browser.texts("main img, main script") == []
    for selector in (".file", "code", ".owner", "td.progress", "li bdi", ".badge", ".fault", "h3"):
        assert HOSTILE in browser.texts(selector), selector
    assert browser.texts("circle title")[0].startswith(HOSTILE)
    assert browser.complaints() == []
    browser.evaluate("document.querySelectorAll('details').forEach((each) => each.open = true)")
    assert fits(browser, 1000)


def test_a_thousand_searches_are_shown_in_any_window(browser, show):
    show(facility(1000))
    assert browser.texts("#running .file") == ["HeLa_QC.raw", "plasma_17.raw"]
    states = ["finished", "failed", "damaged", "cancelled"]
    assert browser.texts("#recent .badge")[:4] == states
    assert browser.texts("#recent tr:has(.fault) a") == []
    assert len(browser.texts("#recent tbody tr")) == page.SHOWN
    assert browser.texts("h3") == ["exploris", "lumos", "timstof", "Without an owner"]
    assert len(browser.texts(".target circle")) == 996
    assert "awaits a reload" in browser.texts("#indexes .fault")[0]
    assert all(fits(browser, width) for width in (320, 870))
    assert browser.complaints() == []
    everything = "fetch('?all').then((answer) => answer.text())"
    assert (
        browser.evaluate(f"{everything}.then((text) => text.split('\"badge ').length - 1)") == 998
    )


def test_a_refresh_keeps_the_keyboard_in_place_and_tells_of_a_lost_server(
    browser, show, servers, tmp_path, monkeypatch
):
    monkeypatch.setattr(page, "_REFRESH_SECONDS", 0.1)
    (tokens := tmp_path / "tokens").write_text(f"{TOKEN} name=boss roles=read-all\n")
    show(source := facility(10), tokens)
    browser.press(".results summary")
    source.searches.pop()
    wait_for(browser, "document.querySelectorAll('#running .file').length === 1")
    assert browser.evaluate("document.activeElement.matches('.results details[open] summary')")
    servers.close()
    wait_for(browser, "document.getElementById('stale').textContent")
    assert browser.texts("#stale")[0].startswith("The server does not answer. This page is as of")
    assert browser.texts("#running .file") == ["plasma_17.raw"]


def test_the_report_behind_a_link_works_in_its_sandbox(browser, show, tmp_path):
    source = facility(10)
    source.file = pepspan.report(FIXTURE, tmp_path / "report.html", max_spectra=5)
    show(source)
    browser.open(browser.evaluate("document.querySelector('.results a').href"))
    assert browser.evaluate("origin") == "null"
    assert "Identifications" in browser.texts("h2")
    browser.evaluate("document.querySelector('#proteins td button').click()")
    assert browser.texts("dialog[open] > form button") == ["Close"]
    browser.press("dialog > form button")
    wait_for(browser, "!document.querySelector('dialog')")
    assert browser.complaints() == []
