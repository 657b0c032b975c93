"""The error of an analysis in which some files failed and the others gave results."""

from typing import Any, TypeVar

from pepspan_engine.runtime.errors import InputError

Result = TypeVar("Result")


class PartialFailure(InputError):
    """The error raised when some spectrum files failed, after the others' results were stored.

    `result` is what the call would have returned, and `failures` holds each failed run's cause.
    """

    def __init__(self, result: Any, failures: dict[str, str]) -> None:
        super().__init__(f"{' '.join(failures.values())} The other files' results are kept.")
        self.result, self.failures = result, failures


def result_or_raise(result: Result, failures: dict[str, str]) -> Result:
    """Return `result`, or raise it in a `PartialFailure` if any run failed."""
    if failures:
        raise PartialFailure(result, failures)
    return result
