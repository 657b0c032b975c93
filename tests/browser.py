"""Headless Chromium, driven over a pipe by its DevTools protocol. No port is opened."""

import json
import os
import select
import subprocess

_FLAGS = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update", "--remote-debugging-pipe"),
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)
_PATIENCE_S = 60
_READY = """new Promise(function wait(done) {
    document.body?.dataset.ready ? done() : setTimeout(wait, 10, done) })"""


class Browser:
    def __init__(self, program, profile):
        as_root = ["--no-sandbox"] * (os.geteuid() == 0)
        # Chromium listens on descriptor 3 and answers on 4.
        shell = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh"]
        command = [*shell, program, *_FLAGS, *as_root, f"--user-data-dir={profile}", "about:blank"]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._unread, self._calls, self._session, self._events = b"", 0, {}, []
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", flatten=True, **target)
        for domain in ("Page", "Runtime", "Log", "Network"):
            self.call(f"{domain}.enable")
        self.resize(1280)

    def close(self):
        self._process.terminate()
        self._process.communicate()

    def call(self, method, **params):
        self._calls += 1
        message = {"id": self._calls, "method": method, "params": params, **self._session}
        self._process.stdin.write(json.dumps(message).encode() + b"\0")
        self._process.stdin.flush()
        while (answer := self._receive()).get("id") != self._calls:
            pass
        assert "error" not in answer, answer
        return answer["result"]

    def _receive(self):
        while b"\0" not in self._unread:
            assert select.select([self._process.stdout], [], [], _PATIENCE_S)[0], "Chromium hangs"
            more = os.read(self._process.stdout.fileno(), 1 << 20)
            assert more, "Chromium has ended"
            self._unread += more
        text, _, self._unread = self._unread.partition(b"\0")
        if "method" in (message := json.loads(text)):
            self._events.append(message)
        return message

    def resize(self, width):
        size = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", **size)

    def open(self, place):
        """Load a file's path, or an address on 127.0.0.1, and wait until the page is ready."""
        self._events, self._url = [], place if isinstance(place, str) else place.as_uri()
        self.call("Page.navigate", url=self._url)
        while not self._seen("Page.loadEventFired"):
            self._receive()
        self.evaluate(_READY)

    def evaluate(self, code):
        answer = self.call(
            "Runtime.evaluate", expression=code, awaitPromise=True, returnByValue=True
        )
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def texts(self, selector):
        found = f"document.querySelectorAll({json.dumps(selector)})"
        return self.evaluate(f"[...{found}].map((node) => node.textContent)")

    def press(self, selector, key="Enter"):
        """Focus an element and press a key, as someone without a mouse does."""
        self.evaluate(f"document.querySelector({json.dumps(selector)}).focus()")
        code = {"Enter": 13, "Escape": 27}[key]
        for kind in ("keyDown", "keyUp"):
            event = {"key": key, "windowsVirtualKeyCode": code, "text": "\r" * (key == "Enter")}
            self.call("Input.dispatchKeyEvent", type=kind, **event)

    def write(self, selector, text):
        self.evaluate(f"document.querySelector({json.dumps(selector)}).focus()")
        self.call("Input.insertText", text=text)

    def complaints(self):
        """Return what went to the console, and every request but that for the page."""
        self.evaluate("new Promise(requestAnimationFrame)")
        urls = [each["request"]["url"] for each in self._seen("Network.requestWillBeSent")]
        assert self._url in urls
        logged = self._seen("Log.entryAdded", "Runtime.consoleAPICalled", "Runtime.exceptionThrown")
        return logged + [url for url in urls if url not in (self._url, "data:,")]

    def _seen(self, *methods):
        return [event["params"] for event in self._events if event["method"] in methods]
