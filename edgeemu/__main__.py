"""`python -m edgeemu`."""

from edgeemu.cli import main

main()
