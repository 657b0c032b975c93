"""Answering one HTTP request: who asks, and the page, report or export that they get."""

import base64
import io
import logging
import re
import threading
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import BinaryIO

from pepspan_engine.runtime.errors import PepspanError
from pepspan_proto.v1 import pepspan_pb2 as pb
from pepspan_server.service.access import Caller, Role, Tokens
from pepspan_server.service.refusals import Code, Refusal, code_of
from pepspan_server.service.settings import Address
from pepspan_server.service.status.links import request_at
from pepspan_server.service.status.listener import MOST_CONNECTIONS, Visit
from pepspan_server.service.status.page import StatusPage
from pepspan_server.service.status.source import StatusSource

MOST_DOWNLOADS_EACH = 8
"""How many files one caller may wait for. All callers together may take half of the threads."""

_PART_BYTES = 1 << 16
_HTML, _TEXT = "text/html; charset=utf-8", "text/plain; charset=utf-8"
_NOTHING = "default-src 'none'"
_CONFINED = "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
_OWN_POLICY = re.compile(rb'<meta http-equiv="Content-Security-Policy" content="([ -!#-~]+)">')
_HOST = re.compile(r"(?:\[(.*)\]|([^:]*))(?::[0-9]*)?")
_HEADERS = {
    "Cache-Control": "no-store",
    "Connection": "close",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}
_STATUSES = {
    Code.INVALID_ARGUMENT: HTTPStatus.BAD_REQUEST,
    Code.OUT_OF_RANGE: HTTPStatus.BAD_REQUEST,
    Code.UNAUTHENTICATED: HTTPStatus.UNAUTHORIZED,
    Code.PERMISSION_DENIED: HTTPStatus.FORBIDDEN,
    Code.NOT_FOUND: HTTPStatus.NOT_FOUND,
    Code.FAILED_PRECONDITION: HTTPStatus.CONFLICT,
    Code.CANCELLED: HTTPStatus.SERVICE_UNAVAILABLE,
    Code.RESOURCE_EXHAUSTED: HTTPStatus.SERVICE_UNAVAILABLE,
    Code.UNAVAILABLE: HTTPStatus.SERVICE_UNAVAILABLE,
}
_HEADERS_OF_STATUS: dict[int, dict[str, str]] = {
    HTTPStatus.UNAUTHORIZED: {"WWW-Authenticate": 'Basic realm="pepspan", charset="UTF-8"'},
    HTTPStatus.METHOD_NOT_ALLOWED: {"Allow": "GET, HEAD"},
    HTTPStatus.SERVICE_UNAVAILABLE: {"Retry-After": "10"},
}

_log = logging.getLogger("pepspan.server")


class StatusSite:
    """What all requests share."""

    def __init__(self, source: StatusSource, tokens: Tokens, is_on_loopback: bool) -> None:
        self.source, self.tokens, self.is_on_loopback = source, tokens, is_on_loopback
        self.page = StatusPage()
        self._awaited, self._lock = Counter[str](), threading.Lock()

    @contextmanager
    def awaiting_file(self, caller: Caller) -> Iterator[None]:
        """Count a file that a caller waits for. Refuse it if it would take the page's threads."""
        with self._lock:
            is_full = self._awaited.total() >= MOST_CONNECTIONS // 2
            if is_full or self._awaited[caller.name] >= MOST_DOWNLOADS_EACH:
                raise Refusal(Code.UNAVAILABLE, "too many files are being made; try again soon.")
            self._awaited[caller.name] += 1
        try:
            yield
        finally:
            with self._lock:
                self._awaited[caller.name] -= 1


class Answer(BaseHTTPRequestHandler):
    """Reads a connection's request and answers it, as soon as it is made."""

    # An answer in HTTP/0.9, the default for a faulty request, would have no headers.
    default_request_version = "HTTP/1.0"

    def __init__(self, site: StatusSite, visit: Visit) -> None:
        self._site, self._visit = site, visit
        super().__init__(visit.socket, ("", 0), None)  # type: ignore[arg-type]

    def do_GET(self) -> None:
        """Answer with the page or a file, or say why not."""
        with ExitStack() as files:
            try:
                caller = self._caller()
                with self._visit.working():
                    body, headers = self._content(caller, files)
            except PepspanError as error:
                status = _STATUSES.get(code_of(error), HTTPStatus.INTERNAL_SERVER_ERROR)
                self._refuse(status, str(error))
            except Exception:
                _log.exception("the status page failed")
                message = "the server had an internal error; its log has the cause."
                self._refuse(HTTPStatus.INTERNAL_SERVER_ERROR, message)
            else:
                self._send(HTTPStatus.OK, body, headers)

    do_HEAD = do_GET

    def send_error(self, code: int, message: str | None = None, explain: str | None = None) -> None:
        """Refuse a faulty request without repeating any of it."""
        if code == HTTPStatus.NOT_IMPLEMENTED:
            self._refuse(HTTPStatus.METHOD_NOT_ALLOWED, "the status page is read-only.")
        else:
            self._refuse(HTTPStatus(code), "the request cannot be understood.")

    def log_message(self, format: str, *args: object) -> None:
        """Log no request, since someone may have put a token in an address."""

    def _caller(self) -> Caller:
        """Return who asks, or raise if they may not."""
        site, headers = self._site, self.headers
        # Any web site can point a name of its own at loopback, and then read what is there.
        is_open = site.is_on_loopback and not site.tokens.are_required
        if is_open and not _is_loopback(headers.get("Host", "")):
            raise Refusal(Code.PERMISSION_DENIED, "open this page as localhost or 127.0.0.1.")
        # Other sites may link here, but not have a browser fetch exports unseen.
        is_foreign = headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")
        if is_foreign and headers.get("Sec-Fetch-Dest") != "document":
            raise Refusal(Code.PERMISSION_DENIED, "other sites may only link to this page.")
        if (caller := site.tokens.caller(_token(headers.get("Authorization", "")))) is None:
            raise Refusal(
                Code.UNAUTHENTICATED, "sign in with any user name, and your token as the password."
            )
        caller.require(Role.READ_OWN)
        return caller

    def _content(self, caller: Caller, files: ExitStack) -> tuple[BinaryIO, dict[str, str]]:
        """Return the body and the headers of the answer. `files` closes the body."""
        site, (path, _, query) = self._site, self.path.partition("?")
        if path == "/":
            page = site.page.html(site.source, caller, shows_all="all" in query.split("&"))
            headers = {"Content-Type": _HTML} | _policy(site.page.policy)
            return io.BytesIO(page.encode(errors="replace")), headers
        request = request_at(path, query)
        # The open file outlives its name, so a slow reader does not keep the server's turn.
        with (
            site.awaiting_file(caller),
            site.source.download(caller, request, self._visit.on_end) as download,
        ):
            file = files.enter_context(download.path.open("rb"))
        if isinstance(request, pb.ExportRequest):
            _log.info("%s fetches %s from the status page", caller, request.file_name)
            disposition = f'attachment; filename="{request.file_name}"'
            return file, {
                "Content-Type": "application/octet-stream",
                "Content-Disposition": disposition,
            }
        _log.info("%s fetches the report of %r from the status page", caller, request.search_id)
        # A report names its own script and style. The sandbox keeps them from the page's origin.
        own = found[1].decode() if (found := _OWN_POLICY.search(file.read(1000))) else _NOTHING
        return file, {"Content-Type": _HTML} | _policy(f"{own}; sandbox allow-scripts allow-forms")

    def _refuse(self, status: HTTPStatus, message: str) -> None:
        text = f"{status.value} {status.phrase}: {message}\n".encode(errors="replace")
        headers = {"Content-Type": _TEXT} | _HEADERS_OF_STATUS.get(status, {})
        self._send(status, io.BytesIO(text), headers)

    def _send(self, status: HTTPStatus, body: BinaryIO, headers: Mapping[str, str]) -> None:
        length = {"Content-Length": str(body.seek(0, io.SEEK_END))}
        fields = {**_HEADERS, **_policy(_NOTHING), **headers, **length}
        lines = [f"HTTP/1.1 {status.value} {status.phrase}", f"Date: {self.date_time_string()}"]
        lines += [f"{name}: {value}" for name, value in fields.items()]
        self._visit.send("\r\n".join([*lines, "", ""]).encode())
        body.seek(0)
        while self.command != "HEAD" and (part := body.read(_PART_BYTES)):
            self._visit.send(part)


def _policy(allowed: str) -> dict[str, str]:
    return {"Content-Security-Policy": f"{allowed}; {_CONFINED}"}


def _token(authorization: str) -> str:
    """Return the token of a Bearer header or the password of a Basic one; else nothing."""
    scheme, _, rest = authorization.strip().partition(" ")
    if scheme.lower() == "basic":
        try:
            return base64.b64decode(rest).partition(b":")[2].decode().strip()
        except ValueError:
            return ""
    return rest.strip() if scheme.lower() == "bearer" else ""


def _is_loopback(host: str) -> bool:
    """Return whether a Host header names this machine. A tunnel may have changed its port."""
    found = _HOST.fullmatch(host.strip())
    return found is not None and Address(found[1] or found[2] or "", 0).is_loopback
