"""The command `verify`, which finds the damaged searches of a store."""

from pathlib import Path

import click

from pepspan import api
from pepspan.cli import options
from pepspan_engine.runtime.errors import DamageError

_LINES = {
    "damaged": "{path} is damaged: {fault}.",
    "copy": "{path} is a copy of the search {search_id}, and is not read.",
    "renamed": "{path} was renamed, and is read as the search {search_id}.",
}


@click.command()
@click.argument("store", type=options.PATH)
@click.option(
    "--set-aside",
    is_flag=True,
    help="Move what is damaged into STORE/set-aside, out of the views. Nothing is deleted.",
)
def verify(store: Path, set_aside: bool) -> None:
    """Check every file of a store, and name each damaged search and each copied folder.

    The exit status is 2 if damage remains in the store. A server may be running.
    """
    findings = api.verify(store, set_aside=set_aside, progress=True).to_pylist()
    for each in findings:
        moved = f" It is now {each['moved_to']}." if each["moved_to"] else ""
        click.echo(_LINES[each["state"]].format(**each) + moved)
    if any(each["state"] == "damaged" and not each["moved_to"] for each in findings):
        raise DamageError(
            f"the store {store} is damaged. Restore what is named from a copy, or run this again "
            "with --set-aside."
        )
    click.echo(f"All searches of {store} are sound.")
