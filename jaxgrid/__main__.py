"""`python -m jaxgrid` is the `jaxgrid` command."""

from jaxgrid.cli import main

main()
