"""The settings of `pepspan serve`, and network addresses."""

import ipaddress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from pepspan_engine.runtime.errors import SettingError
from pepspan_engine.runtime.settings import number, setting, whole_number, yes_or_no
from pepspan_server.readers.conversion import Converter, parse_converter


class Address(NamedTuple):
    """A host name or IP address, and a port."""

    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_loopback(self) -> bool:
        """Whether only this machine can reach the address."""
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host.lower() == "localhost"


def parse_address(text: str) -> Address:
    """Return the address written as HOST:PORT. An IPv6 host may be in brackets."""
    host, _, port = text.strip().rpartition(":")
    if not (host and port.isdecimal() and int(port) < 65536):
        raise SettingError(f'"{text}" is not an address; write it as 127.0.0.1:50051.')
    return Address(host.strip("[]"), int(port))


def _file(text: str) -> Path | None:
    return None if text == "none" else Path(text)


def _address(text: str) -> Address | None:
    return None if text == "none" else parse_address(text)


def _positive(text: str) -> float:
    if not (value := number(0, 10**9)(text)):
        raise SettingError("it must be more than 0.")
    return value


def _count(flag: str, default: int, help: str) -> int:
    """Declare a setting that is a positive whole number."""
    return setting(flag, str(default), whole_number(1, 10**15), "N", help)


@dataclass(frozen=True)
class ServerSettings:
    """A server's address, access control and limits."""

    listen: Address = setting(
        "--listen",
        "127.0.0.1:50051",
        parse_address,
        "HOST:PORT",
        "The address to listen on; port 0 takes a free one.",
    )
    tls_cert: Path | None = setting(
        "--tls-cert", "none", _file, "PEM", "The server's certificate chain."
    )
    tls_key: Path | None = setting(
        "--tls-key", "none", _file, "PEM", "The certificate's private key."
    )
    tokens: Path | None = setting(
        "--tokens",
        "none",
        _file,
        "FILE",
        "Tokens to accept, one on each line, with name= and roles=.",
    )
    allow_insecure: bool = setting(
        "--allow-insecure",
        "false",
        yes_or_no,
        "",
        "Listen beyond loopback without TLS or without tokens.",
    )
    metrics: Address | None = setting(
        "--metrics", "none", _address, "HOST:PORT", "Where to serve Prometheus metrics."
    )
    status: Address | None = setting(
        "--status", "none", _address, "HOST:PORT", "Where to serve the status page."
    )
    convert: Converter | None = setting(
        "--convert",
        "none",
        lambda text: None if text == "none" else parse_converter(text),
        "COMMAND",
        "The converter for uploaded vendor files, with {input} and {output} or {folder}.",
    )
    expire_hours: float = setting(
        "--expire-hours",
        "168",
        _positive,
        "HOURS",
        "How long an unfinished search is kept after its client has last sent anything.",
    )
    max_streams: int = setting(
        "--max-streams",
        "16",
        whole_number(1, 1000),
        "N",
        "The most searches that are worked on at once; others wait their turn.",
    )
    max_peaks: int = _count("--max-peaks", 50_000, "The most peaks in one streamed spectrum.")
    max_spectra: int = _count("--max-spectra", 2_000_000, "The most spectra in one search.")
    max_upload_gb: float = setting(
        "--max-upload-gb", "200", _positive, "GB", "The most that one search may upload."
    )
    max_candidates: int = _count(
        "--max-candidates", 50_000_000, "The most estimated candidates for one spectrum."
    )
    sql_seconds: int = _count("--sql-seconds", 60, "The time limit of one query.")
    sql_megabytes: int = _count("--sql-megabytes", 1000, "The memory limit of one query.")
    sql_rows: int = _count("--sql-rows", 1_000_000, "The most rows in one query's result.")

    def __post_init__(self) -> None:
        if (self.tls_cert is None) != (self.tls_key is None):
            raise SettingError("give --tls-cert and --tls-key together.")
        if self.allow_insecure:
            return
        for address in filter(None, (self.listen, self.status)):
            if not address.is_loopback and not (self.tls_cert and self.tokens):
                raise SettingError(
                    f"listening on {address} needs --tls-cert, --tls-key and --tokens, or else "
                    "--allow-insecure, which lets anyone on that network read and delete searches."
                )
        if self.metrics and not self.metrics.is_loopback:
            raise SettingError(
                "metrics have no TLS and no tokens; use loopback, or give --allow-insecure."
            )
