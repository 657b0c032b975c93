"""Runs the lab's converter on vendor data. A light client imports this: no numpy.

The command comes only from whoever started the process. A file's name, which may come from anyone,
is only ever put into an argument, as part of an absolute path, and no shell sees it.
"""

import gzip
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import time
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO

from pepspan_engine.runtime.errors import InputError, SettingError, suggestion
from pepspan_engine.runtime.progress import Progress
from pepspan_server.readers.endings import (
    is_companion,
    is_run_file,
    is_thermo_file,
    is_vendor_data,
    run_name,
    without_gz,
)
from pepspan_server.readers.thermo_library import missing_for_thermo

_EXAMPLE = "msconvert {input} -o {folder} --filter 'peakPicking vendor'"
_USE_CONVERT = f'let pepspan run your converter, as in --convert "{_EXAMPLE}".'
_PLACEHOLDERS = ("{input}", "{output}", "{folder}")
_PLACEHOLDER = re.compile(r"(?<!\$)\{[A-Za-z]+\}")
_SHELL_OPERATORS = {"|", "||", "&", "&&", ";", "<", ">", ">>", "2>", "2>&1"}
_SHELLS = {"sh", "ash", "bash", "dash", "ksh", "zsh", "fish"}
_SPECIAL_TO_CMD = re.compile(r'[%!^&|<>"\r\n]')
_LAST_BYTES, _LAST_LINES = 600, 3
_POLL_S = 0.5


@dataclass(frozen=True)
class Converter:
    """A command that writes vendor data in a format that pepspan reads."""

    words: tuple[str, ...]
    """The program's absolute path, and its arguments with their placeholders."""
    timeout_s: float = 2 * 3600

    def takes(self, path: Path) -> bool:
        """Return whether the path should go through this converter."""
        return needs_converter(path)

    @contextmanager
    def converted(self, path: Path, progress: Progress) -> Iterator[Path]:
        """Convert a file or folder, and yield the result, which is removed afterwards."""
        if not path.exists():
            raise InputError(f"{path}: no such file.")
        progress.stage(f"Converting {run_name(path)}")
        with ExitStack() as stack:
            try:
                temporary = TemporaryDirectory(prefix="pepspan-", ignore_cleanup_errors=True)
                result = self._convert(path, Path(stack.enter_context(temporary)), progress)
            except (OSError, EOFError, zlib.error) as error:
                raise InputError(f"{path}: cannot be converted ({error}).") from None
            yield result

    def _convert(self, path: Path, scratch: Path, progress: Progress) -> Path:
        (folder := scratch.absolute() / "converted").mkdir()
        output = folder / f"{without_gz(path).stem}.mzML"
        values = dict(zip(_PLACEHOLDERS, (_unpacked(path, scratch), output, folder), strict=True))
        # One pass, so that braces in a file's name are never taken for a placeholder.
        command = [_PLACEHOLDER.sub(lambda m: str(values[m[0]]), word) for word in self.words]
        if _runs_in_cmd(self.words[0]) and _SPECIAL_TO_CMD.search(str(path.absolute())):
            raise InputError(
                f"{path}: has one of % ! ^ & | < > in its path, which a batch file would take for "
                "a command; rename it, or give --convert the converter's .exe."
            )
        with (scratch / "log").open("w+b") as log:
            cwd = None if _names_an_output(self.words) else folder
            failure = self._run(command, cwd, log, progress)
            written = [
                file
                for file in sorted(folder.rglob("*"))
                if is_run_file(file) and not is_vendor_data(file) and file.stat().st_size
            ]
            if not failure and (output in written or len(written) == 1):
                return output if output in written else written[0]
            if not failure and written:
                failure = f"wrote {len(written)} runs; convert it yourself, and search those"
            failure = failure or "wrote no spectrum file to {output} or into {folder}"
            name = Path(self.words[0]).name
            raise InputError(f"{path}: the converter {name} {failure}.{_last_output(log)}")

    def _run(self, command: list[str], cwd: Path | None, log: IO[bytes], progress: Progress) -> str:
        """Run the command to its end, and return how it failed, or nothing."""
        deadline = time.monotonic() + self.timeout_s
        process = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            cwd=cwd,
            start_new_session=True,
        )
        try:
            while (left := deadline - time.monotonic()) > 0:
                with suppress(subprocess.TimeoutExpired):
                    status = process.wait(min(left, _POLL_S))
                    return f"ended with status {status}" if status else ""
                # A receiver of progress may raise, to cancel the work.
                progress.advance(0)
            return f"was stopped after {self.timeout_s / 60:g} minutes"
        finally:
            if process.poll() is None:
                _kill_with_children(process)


def parse_converter(text: str) -> Converter:
    """Return the converter of a command line, in which quotes group words and `\\` is plain.

    Without `{input}`, the file is the last argument. Without `{output}` or `{folder}`, the command
    runs in the empty output folder.
    """
    splitter = shlex.shlex(text, posix=True)
    splitter.whitespace_split, splitter.commenters, splitter.escape = True, "", ""
    try:
        words = list(splitter)
    except ValueError:
        raise SettingError(f"--convert has a quote that is not closed: {text}") from None
    if not words:
        raise SettingError(f'--convert needs a command, such as "{_EXAMPLE}".')
    _check_words(words)
    if not (program := shutil.which(os.path.expanduser(words[0]))):  # noqa: PTH111
        raise SettingError(
            f"--convert: {words[0]} is no program that can be run; give its whole path, "
            "in quotes if that holds spaces."
        )
    arguments = words[1:] if "{input}" in text else [*words[1:], "{input}"]
    if not _names_an_output(tuple(arguments)):
        arguments = [str(Path(w).absolute()) if os.path.isfile(w) else w for w in arguments]  # noqa: PTH113
    return Converter((str(Path(program).absolute()), *arguments))


def needs_converter(path: Path) -> bool:
    """Return whether the path is vendor data that this installation cannot read by itself."""
    return is_vendor_data(path) and not (is_thermo_file(path) and not missing_for_thermo())


def advice(path: Path) -> str:
    """Return the sentences that say what to do with vendor data that cannot be read here."""
    if is_companion(path):
        return "It holds part of another file's data; give that file instead."
    if is_thermo_file(path) and missing_for_thermo():
        return thermo_advice()
    return f"Convert it to mzML with peak picking, or {_USE_CONVERT}"


def thermo_advice() -> str:
    """Return the sentence that says what to do where Thermo's library is missing."""
    return f"Install {missing_for_thermo()}, or {_USE_CONVERT}"


def _check_words(words: list[str]) -> None:
    """Refuse unknown placeholders, and a command that counts on a shell."""
    for found in _PLACEHOLDER.findall(" ".join(words)):
        if found not in _PLACEHOLDERS:
            raise SettingError(
                f"--convert knows {{input}}, {{output}} and {{folder}}, but not {found}."
                + suggestion(found, _PLACEHOLDERS)
            )
    if operators := _SHELL_OPERATORS.intersection(words):
        raise SettingError(
            f"--convert runs no shell, so {min(operators)} means nothing there; "
            "put the steps in a script, and give that."
        )
    for place, word in enumerate(words):
        program, rest = Path(word).stem.lower(), words[place + 1 :]
        if program in _SHELLS and len(rest) > 1 and re.fullmatch(r"-[a-z]*c", rest[0]):
            is_code = _PLACEHOLDER.search(rest[1]) is not None
        else:
            is_code = program in ("powershell", "pwsh") and "-file" not in map(str.lower, rest)
        if is_code:
            raise SettingError(
                f"--convert would let {word} run a file's name as code; put the steps in a "
                "script, and give it {input} and {output} as arguments."
            )


def _names_an_output(words: tuple[str, ...]) -> bool:
    return any("{output}" in word or "{folder}" in word for word in words)


def _runs_in_cmd(program: str) -> bool:
    """Return whether Windows hands the program's arguments to its shell, unasked."""
    return Path(program).name.lower().endswith((".bat", ".cmd", "cmd.exe"))


def _unpacked(path: Path, scratch: Path) -> Path:
    """Return the absolute path of the data, after unpacking a gzipped file into `scratch`."""
    if without_gz(path) == path:
        return path.absolute()
    copy = scratch.absolute() / without_gz(path).name
    with gzip.open(path) as packed, copy.open("wb") as file:
        shutil.copyfileobj(packed, file)
    return copy


def _kill_with_children(process: "subprocess.Popen[bytes]") -> None:
    with suppress(OSError):
        if sys.platform == "win32":
            subprocess.run(["taskkill", "/F", "/T", "/PID", str(process.pid)], capture_output=True)
        else:
            os.killpg(process.pid, signal.SIGKILL)
    process.kill()
    process.wait()


def _last_output(log: IO[bytes]) -> str:
    """Return a sentence with the last lines of the converter's output, or nothing."""
    log.seek(max(0, log.seek(0, os.SEEK_END) - _LAST_BYTES))
    lines = [" ".join(line.split()) for line in log.read().decode(errors="replace").splitlines()]
    last = " / ".join(list(filter(None, lines))[-_LAST_LINES:])
    return f' Its last output: "{"".join(filter(str.isprintable, last))}"' if last else ""
