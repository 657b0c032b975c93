"""Who may do what: tokens, with their names and roles."""

import hashlib
import hmac
import logging
import re
from enum import StrEnum
from pathlib import Path
from typing import NamedTuple

from pepspan_engine.runtime.errors import InputError
from pepspan_indexer.support.text_files import read_lines
from pepspan_server.service.refusals import Code, Refusal

_MIN_TOKEN_LENGTH = 16
_HAS_FIELDS = re.compile(r"(?:^|\s)(?:name|roles?)\s*=", re.IGNORECASE)
_NAME = re.compile(r"\w[\w.@-]{0,63}")
_EXAMPLE = "TOKEN name=orbitrap roles=send,read-own"

_log = logging.getLogger("pepspan.server")


class Role(StrEnum):
    """What a token allows."""

    SEND = "send"
    READ_OWN = "read-own"
    READ_ALL = "read-all"
    ADMIN = "admin"


_IMPLIED = {Role.ADMIN: set(Role), Role.READ_ALL: {Role.READ_OWN}}


class Caller(NamedTuple):
    """The holder of a token. The searches that it sends are owned by its name."""

    name: str
    roles: frozenset[Role]
    """Its roles, with those that they imply."""

    def __str__(self) -> str:
        return self.name or "anyone"

    def require(self, role: Role) -> None:
        """Refuse the call unless the caller has this role."""
        if role not in self.roles:
            raise Refusal(
                Code.PERMISSION_DENIED,
                f"this needs the role {role}, which the token {self} does not have.",
            )

    def sees(self, owner: str) -> bool:
        """Return whether the caller may know of a search with this owner."""
        return Role.READ_ALL in self.roles or owner == self.name


ANYONE = Caller("", frozenset(Role))
"""Every caller of a server without tokens."""


class Tokens:
    """The tokens of a file, or none, in which case anyone may do everything."""

    def __init__(self, path: Path | None) -> None:
        self._path, self._callers = path, dict[bytes, Caller]()
        self.reload()

    @property
    def are_required(self) -> bool:
        """Whether the server has a file of tokens."""
        return self._path is not None

    def reload(self) -> None:
        """Read the file again. If it is faulty, raise and keep the tokens as they were."""
        if self._path:
            self._callers = _read_tokens(self._path)

    def caller(self, token: str) -> Caller | None:
        """Return the holder of a token, or None if it is unknown."""
        if self._path is None:
            return ANYONE
        given = token.encode(errors="replace")
        known = self._callers.items()
        return next((caller for own, caller in known if hmac.compare_digest(given, own)), None)


def _read_tokens(path: Path) -> dict[bytes, Caller]:
    """Return the holder of each token in a file. No message quotes a line, which is secret."""
    callers: dict[bytes, Caller] = {}
    for number, line in read_lines(path):
        if not (text := line.strip()) or text[0] == "#":
            continue
        where = f"{path}, line {number}"
        token, caller = _named(text, where) if _HAS_FIELDS.search(text) else _bare(text, where)
        if len(token) < _MIN_TOKEN_LENGTH or not (token.isascii() and token.isprintable()):
            raise InputError(
                f"{where}: give one token of at least {_MIN_TOKEN_LENGTH} ASCII characters."
            )
        if callers.setdefault(token.encode(), caller) != caller:
            raise InputError(f"{where}: an earlier line has this token with another name or role.")
    if not callers:
        raise InputError(
            f"{path}: give one token of at least {_MIN_TOKEN_LENGTH} ASCII characters on each line."
        )
    return callers


def _bare(token: str, where: str) -> tuple[str, Caller]:
    """Return a token that has a line to itself, and may do everything."""
    if len(token.split()) > 1:
        _log.warning("%s: all of it is one token; a name is given as %s", where, _EXAMPLE)
    return token, ANYONE._replace(name=f"token-{hashlib.sha256(token.encode()).hexdigest()[:6]}")


def _named(text: str, where: str) -> tuple[str, Caller]:
    """Return the token and the holder of a line with a name and roles."""
    token, *words = re.sub(r"\s*,\s*", ",", text.partition(" #")[0]).split()
    fields = {key.lower(): value for key, _, value in (word.partition("=") for word in words)}
    if len(words) != 2 or fields.keys() != {"name", "roles"}:
        raise InputError(f"{where}: write it as {_EXAMPLE}")
    if not _NAME.fullmatch(fields["name"]):
        raise InputError(f"{where}: a name has up to 64 letters, digits, or any of _ . @ -")
    try:
        roles = {Role(word) for word in fields["roles"].lower().split(",")}
    except ValueError:
        raise InputError(f"{where}: the roles are {', '.join(Role)}.") from None
    implied = (each for role in roles for each in _IMPLIED.get(role, ()))
    return token, Caller(fields["name"], frozenset({*roles, *implied}))
