"""The error of an analysis that has results, though not of all its files."""

from typing import Any, TypeVar

from pepspan_engine.runtime.errors import InputError

Result = TypeVar("Result")


class PartialFailure(InputError):
    """`result` is what the call would have returned, and `failures` the causes by run."""

    def __init__(self, result: Any, failures: dict[str, str]) -> None:
        super().__init__(f"{' '.join(failures.values())} The other files' results are kept.")
        self.result, self.failures = result, failures


def unless_partial(result: Result, failures: dict[str, str]) -> Result:
    if failures:
        raise PartialFailure(result, failures)
    return result
