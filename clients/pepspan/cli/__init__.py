"""The `pepspan` command: its entry point, its commands and flags, and what they print."""

import gc
import io
import os
import signal
import sys
from typing import NoReturn

import click

from pepspan.installation import needs_full_install
from pepspan_engine.runtime.errors import PepspanError

_INTERRUPTED = 130
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def main() -> NoReturn:
    """Run the command line and exit. An error that the user can fix gets one line and status 2."""
    # The pool's threads are the parallelism; idle BLAS threads would spin on the same cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # gRPC would also log the errors that are reported below in one line.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    # Schedulers end a job with SIGTERM; it should clean up as after Ctrl-C.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if sys.argv[1:2] == ["serve"] and hasattr(signal, "SIGHUP"):
        # A server that is still starting has nothing to reload, and must not die of being asked.
        signal.signal(signal.SIGHUP, lambda *_: None)
    # Collect rarely: start-up makes half a million objects and almost no garbage.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    _print_any_character()
    from pepspan.cli.commands import commands

    try:
        with needs_full_install():
            sys.exit(commands.main(prog_name="pepspan", standalone_mode=False) or 0)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
    except click.ClickException as error:
        _print_error(error.format_message())
    except PepspanError as error:
        _print_error(str(error))
    except MemoryError:
        _print_error("out of memory; give fewer or smaller files, or allow this process more.")
    except click.Abort:
        _print_error("interrupted; nothing was changed.")
        sys.exit(_INTERRUPTED)
    finally:
        # Keeps the interpreter from collecting over all those objects when it exits.
        gc.freeze()
    sys.exit(2)


def _print_any_character() -> None:
    """Write UTF-8 to files and pipes, and an escape for what a terminal's encoding lacks.

    Python would write to them in the system's code page, which on Windows has few letters.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            encoding = stream.encoding if stream.isatty() else "utf-8"
            # In some locales Python prints the very bytes of a file name that is no valid text.
            keeps_bytes = stream.errors == "surrogateescape" and stream.encoding == "utf-8"
            errors = "surrogateescape" if keeps_bytes else "backslashreplace"
            stream.reconfigure(encoding=encoding, errors=errors)


def _print_error(message: str) -> None:
    click.echo(f"pepspan: {' '.join(message.splitlines())}", err=True)
