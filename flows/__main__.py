"""`python -m flows` is the `ensemble` command."""

from flows.cli import main

main(prog_name="ensemble")
