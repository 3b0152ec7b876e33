"""Lets ``python -m epithresh`` stand in for the command."""

from epithresh.cli.main import main

main()
