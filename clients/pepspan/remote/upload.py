"""Sending spectrum files to a server as they are, and following its search of them."""

import hashlib
import shutil
import stat
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

from pepspan.remote.messages import ServerError
from pepspan.remote.resuming import ResumingCall
from pepspan_engine.runtime.errors import InputError, SettingError
from pepspan_engine.runtime.progress import Progress
from pepspan_indexer.support.sources import size_on_disk
from pepspan_indexer.support.text_files import as_text
from pepspan_proto.v1 import pepspan_pb2 as pb
from pepspan_server.readers.conversion import Converter, advice
from pepspan_server.readers.endings import companions, is_thermo_file, is_vendor_data
from pepspan_server.service.wire import MOST_PATH

_CHUNK_BYTES = 3 << 20


class Outgoing(NamedTuple):
    """A file as the server is told of it, and where its bytes are."""

    described: pb.UploadedFile
    path: Path


class ChangedFile(InputError):
    """A file that was written to while it was being sent."""


def parts_of(path: Path) -> list[Path]:
    """Return the files that hold a run: itself with any companions, or all in a vendor's folder."""
    if path.is_dir():
        return sorted(each for each in path.rglob("*") if each.is_file())
    return [path, *companions(path)]


def digest_of(paths: Sequence[Path]) -> "hashlib._Hash":
    """Return the SHA-256 of the files' contents, one after another."""
    digest = hashlib.sha256()
    for path in paths:
        with path.open("rb") as file:
            hashlib.file_digest(file, lambda: digest)
    return digest


@contextmanager
def outgoing_files(
    paths: Sequence[Path],
    converter: Converter | None,
    server: Callable[[], pb.ListIndexesResponse],
    progress: Progress,
) -> Iterator[list[Outgoing]]:
    """Yield the files to upload. Vendor data is converted, unless the server reads it itself.

    As in a local search, a file that cannot be read is set aside, unless all are.
    """
    if not paths:
        raise SettingError("there is nothing to search; give one or more spectrum files.")
    size_on_disk(paths)
    with ExitStack() as stack:
        files = []
        for path in paths:
            try:
                files.append(_prepared(path, converter, server, stack, progress))
            except InputError as error:
                unread = pb.UploadedFile(
                    source=as_text(path.absolute()),
                    error=as_text(error)[:MOST_PATH],
                    sha256=hashlib.sha256().digest(),
                )
                files.append(Outgoing(unread, path))
        if len(errors := [e for each in files if (e := each.described.error)]) == len(files):
            raise InputError(" ".join(errors))
        for error_text in errors:
            progress.warn(f"{error_text} Going on without it.")
        yield files


def _prepared(
    path: Path,
    converter: Converter | None,
    server: Callable[[], pb.ListIndexesResponse],
    stack: ExitStack,
    progress: Progress,
) -> Outgoing:
    """Return one file to upload. A temporary file lives as long as `stack`."""
    described, sent = pb.UploadedFile(source=as_text(path.absolute())), path
    try:
        if is_vendor_data(path) and _is_converted_here(path, converter, server()) and converter:
            described.converted_from = digest_of(parts_of(path)).digest()
            sent = stack.enter_context(converter.converted(path, progress))
        elif not stat.S_ISREG(path.stat().st_mode):
            sent = stack.enter_context(_spooled(path))
        progress.stage(f"Checking {path.name}")
        described.size, described.sha256 = sent.stat().st_size, digest_of([sent]).digest()
    except OSError as error:
        raise InputError(f"{path}: {str(error.strerror).lower()}.") from None
    return Outgoing(described, sent)


def _is_converted_here(
    path: Path, converter: Converter | None, server: pb.ListIndexesResponse
) -> bool:
    """Return whether vendor data has to be converted before it is sent; raise if nobody can."""
    if is_thermo_file(path) and server.reads_thermo:
        return False
    if converter:
        return True
    if server.has_converter and not (path.is_dir() or companions(path)):
        return False
    if is_thermo_file(path):
        raise InputError(
            f"{path}: the server cannot read Thermo's files. Have pepspan's extra `thermo` "
            "installed there, or give --convert with your converter's command."
        )
    raise InputError(f"{path}: is a vendor's raw data. {advice(path)}")


@contextmanager
def _spooled(pipe: Path) -> Iterator[Path]:
    """Yield a file with all that a pipe holds: a chunk may have to be sent twice."""
    with tempfile.TemporaryDirectory(prefix="pepspan-") as folder:
        with pipe.open("rb") as source, (copy := Path(folder, pipe.name)).open("wb") as file:
            shutil.copyfileobj(source, file)
        yield copy


def send_files(call: ResumingCall, files: Sequence[Outgoing], progress: Progress) -> pb.SearchInfo:
    """Send each chunk that the server asks for, and return the summary of its search."""
    shown = _Stages(progress)

    def converse() -> pb.SearchInfo:
        while not (response := call.receive()).HasField("finished"):
            if response.HasField("progress"):
                own = response.progress
                shown.show(own.stage, own.share if own.HasField("share") else None)
            elif response.HasField("wanted"):
                file, offset = files[response.wanted.file], response.wanted.offset
                shown.show(f"Sending {file.path.name}", offset / file.described.size)
                chunk = pb.Chunk(
                    file=response.wanted.file, offset=offset, data=_chunk(file, offset)
                )
                call.send(pb.UploadRequest(chunk=chunk))
        return response.finished

    try:
        return call.retrying(converse)
    except ServerError as error:
        if error.code != "ABORTED":
            raise
        for file in (each for each in files if not each.described.error):
            if digest_of([file.path]).digest() != file.described.sha256:
                raise _changed(file) from None
        # The server's copy was spoilt, as by a power cut, and it has dropped it.
        return call.retrying(converse)


def _chunk(file: Outgoing, offset: int) -> bytes:
    try:
        with file.path.open("rb") as opened:
            opened.seek(offset)
            data = opened.read(_CHUNK_BYTES)
        if file.path.stat().st_size != file.described.size or not data:
            raise _changed(file)
    except OSError as error:
        raise ChangedFile(f"{file.path}: {str(error.strerror).lower()}.") from None
    return data


def _changed(file: Outgoing) -> ChangedFile:
    return ChangedFile(f"{file.path}: changed while it was being sent; send it when it is whole.")


class _Stages:
    """Shows stages that are reported by their title and the share that is done."""

    def __init__(self, progress: Progress) -> None:
        self._progress, self._title, self._share = progress, "", 0.0

    def show(self, title: str, share: float | None) -> None:
        if title != self._title:
            self._progress.stage(title, None if share is None else 1)
            self._title, self._share = title, 0.0
        if share is not None:
            self._progress.advance(share - self._share)
            self._share = share
