"""What the commands print. Results go to standard output, and all else to standard error."""

import sys
from typing import Any

from rich.console import Console

from jaxgrid.runs.plain import to_json


def show(*items: Any) -> None:
    """Print tables and lines of text. Brackets in a user's names are never read as markup."""
    console = Console(markup=False, highlight=False, emoji=False)
    for item in items:
        console.print(item, soft_wrap=isinstance(item, str))


def print_json(value: Any) -> None:
    """Print strict JSON: a NaN or an infinity becomes null."""
    sys.stdout.write(to_json(value))


def complain(message: str) -> None:
    print(message, file=sys.stderr)
