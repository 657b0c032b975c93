"""The command line. What the user can put right gets one line and exit status 2."""

import gc
import os
import signal
import sys
from typing import NoReturn

import click

from pepspan_engine.runtime.errors import PepspanError

_INTERRUPTED = 130
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def main() -> NoReturn:
    # The pool's threads are the parallelism; idle BLAS threads would spin on the same cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # gRPC would print its own account of errors that we report in one line.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    # Schedulers end a job with SIGTERM; it should tidy up as after Ctrl-C.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # Starting makes half a million objects and next to no garbage.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    from pepspan.cli.commands import commands

    try:
        sys.exit(commands.main(prog_name="pepspan", standalone_mode=False) or 0)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
    except click.ClickException as error:
        _complain(error.format_message())
    except PepspanError as error:
        _complain(str(error))
    except click.Abort:
        _complain("interrupted; nothing was changed.")
        sys.exit(_INTERRUPTED)
    finally:
        # Spares the interpreter's exit a walk through all of them.
        gc.freeze()
    sys.exit(2)


def _complain(message: str) -> None:
    click.echo(f"pepspan: {' '.join(message.splitlines())}", err=True)
