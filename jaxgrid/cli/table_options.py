"""The options that describe a table, for every command that takes a case."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from jaxgrid.formats.options import NUMERIC_OPTIONS, TableOptions, flag


def with_table_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add an option for each field of `TableOptions`; `command` gets those given as `table`."""

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        values = {name: arguments.pop(name) for name in TableOptions.model_fields}
        given = {name: value for name, value in values.items() if value is not None}
        command(**arguments, table=given)

    parameters = inspect.signature(command, eval_str=True).parameters
    own = [parameter for name, parameter in parameters.items() if name != "table"]
    added = [_parameter(name) for name in TableOptions.model_fields]
    wrapper.__signature__ = inspect.Signature(own + added)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in own + added}
    return wrapper


def _parameter(name: str) -> inspect.Parameter:
    option = typer.Option(
        flag(name), help=TableOptions.model_fields[name].description, rich_help_panel="Tables"
    )
    kind = float if name in NUMERIC_OPTIONS else str
    annotation = Annotated[kind | None, option]  # type: ignore[valid-type]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )
