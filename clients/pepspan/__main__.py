"""The command line as `python -m pepspan`."""

from pepspan.cli import main

main()
