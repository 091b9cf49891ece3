"""Running a file's statements."""

from collections.abc import Collection, Iterable

import numpy as np

from jaxgrid.formats.matlab import functions, indexing, syntax, values
from jaxgrid.formats.matlab.expressions import Evaluator
from jaxgrid.formats.matlab.parser import Parser
from jaxgrid.formats.matlab.values import LimitError, MatlabError, Opaque, Value


def run(text: str, essential_fields: Collection[str]) -> tuple[list[str], dict[str, Value]]:
    """The names that the file returns, and its variables when it ends.

    A struct's field outside `essential_fields` becomes opaque if it cannot be computed,
    provided that its statement calls nothing that could have another effect.
    """
    parser, interpreter = Parser(text), _Interpreter(essential_fields)
    outputs = parser.outputs()
    with np.errstate(all="ignore"):
        interpreter.run(parser.statements())
    return outputs, interpreter.variables


class _Interpreter(Evaluator):
    def __init__(self, essential_fields: Collection[str]) -> None:
        super().__init__()
        self.essential_fields = essential_fields

    def run(self, statements: Iterable[syntax.Statement]) -> str | None:
        """Returns the `return`, `break` or `continue` that cut the statements short, if any."""
        for statement in statements:
            with values.at_line(statement.line):
                self.charge(1)
                if jump := self._execute(statement):
                    return jump
        return None

    def _execute(self, statement: syntax.Statement) -> str | None:
        match statement:
            case syntax.Command(_, [("return" | "break" | "continue") as jump]):
                return jump
            case syntax.Command(_, ["clear", *names]):
                for name in list(self.variables) if names in ([], ["all"]) else names:
                    self.variables.pop(name, None)
            case syntax.Command():
                pass  # close, format and warning change only what MATLAB displays
            case syntax.If(_, branches):
                for condition, body in branches:
                    if self._holds(condition):
                        return self.run(body)
            case syntax.For():
                return self._loop(statement)
            case syntax.Assignment(_, [], syntax.Reference("define_constants", [])):
                self.variables |= functions.column_constants()
                self.charge(values.cost(self.variables))
            case syntax.Assignment(_, [], expression):
                self.evaluate(expression)
            case syntax.Assignment(_, [target], expression):
                self._assign_or_set_aside(target, expression)
            case syntax.Assignment(_, targets, expression):
                if (
                    not isinstance(expression, syntax.Reference)
                    or expression.name in self.variables
                ):
                    raise MatlabError("only a function gives several values")
                for target, value in zip(targets, self.call(expression, len(targets)), strict=True):
                    self._assign(target, value)
        return None

    def _holds(self, condition: syntax.Expression) -> bool:
        return values.is_true(self._made(self.evaluate(condition)))

    def _loop(self, loop: syntax.For) -> str | None:
        columns = values.array(self._copy(self.evaluate(loop.values)))
        jump = None
        self.open_loops += 1
        for column in columns.T:
            self.variables[loop.variable] = self._copy(column[:, None])
            jump = self.run(loop.body)
            if jump in ("break", "return"):
                break
        self.open_loops -= 1
        return jump if jump == "return" else None

    def _assign_or_set_aside(self, target: syntax.Reference, expression: syntax.Expression) -> None:
        deletes = isinstance(expression, syntax.Matrix) and not expression.rows
        try:
            self._assign(target, self.evaluate(expression), deletes)
        except LimitError:
            raise
        except (MatlabError, ValueError):
            field = target.path[0] if target.path else None
            known = {"end", target.name, *functions.FUNCTIONS, *functions.HARMLESS}
            unknown = (syntax.names_in(target) | syntax.names_in(expression)) - known
            harmless = all(name in self.variables for name in unknown)
            if not harmless or not isinstance(field, str) or field in self.essential_fields:
                raise
            self._assign(syntax.Reference(target.name, [field]), Opaque())

    def _assign(self, target: syntax.Reference, value: Value, deletes: bool = False) -> None:
        value = self._copy(value)  # so that writing into one variable never changes another
        struct, name, path = self.variables, target.name, list(target.path)
        while path and isinstance(field := path[0], str):
            inner = struct.setdefault(name, {})
            if isinstance(inner, np.ndarray) and not inner.size:
                inner = struct[name] = {}
            if not isinstance(inner, dict):
                raise MatlabError(f"{name} is not a struct")
            struct, name, path = inner, field, path[1:]

        match path:
            case []:
                struct[name] = value
            case [syntax.Subscripts() as step]:
                old = values.array(struct.get(name, np.zeros((0, 0))))
                subscripts = self.subscripts(step, old)
                if deletes:
                    new = indexing.delete(old, subscripts)
                else:
                    new = indexing.write(old, subscripts, values.array(value))
                struct[name] = new if np.may_share_memory(new, old) else self._made(new)
            case _:
                raise MatlabError("arrays of structs are not supported")

    def _copy(self, value: Value) -> Value:
        return values.copied(self._made(value))
