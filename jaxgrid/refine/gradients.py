"""Exact derivatives as NumPy arrays: of a study's objective and limits, and of a power flow."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxgrid.errors import InputError, unknown_name
from jaxgrid.grid import power_flow
from jaxgrid.grid.network import Network
from jaxgrid.problems.base import Problem
from jaxgrid.refine.batches import in_chunks

Mode = Literal["forward", "reverse"]

_JACOBIANS: dict[str, Callable[..., Any]] = {"forward": jax.jacfwd, "reverse": jax.jacrev}
_COLUMNS = ("pd", "qd", "pg", "qg", "vg", "tap", "shunt", "status")


@dataclass(frozen=True)
class LimitDerivatives:
    name: str
    places: tuple[str, ...]
    unit: str
    value: np.ndarray
    """`[..., place]`"""
    jacobian: np.ndarray
    """`[..., place, control]`"""


@dataclass(frozen=True)
class Derivatives:
    """In the study's own sign and units, per unit of each control. NaN where a flow diverged."""

    controls: tuple[str, ...]
    converged: np.ndarray
    objective: np.ndarray
    gradient: np.ndarray
    """`[..., control]`"""
    limits: tuple[LimitDerivatives, ...]


@dataclass(frozen=True)
class Sensitivities:
    """Changes per MW (`_p`) or MVAr (`_q`) injected at each bus. NaN where the flow diverged."""

    converged: np.ndarray
    loss_p: np.ndarray
    loss_q: np.ndarray
    """`[..., injected at]`, in MW."""
    vm_p: np.ndarray
    vm_q: np.ndarray
    """`[..., observed at, injected at]`, in p.u."""


def derivatives(
    problem: Problem, controls: Mapping[str, float] | ArrayLike, *, mode: Mode = "forward"
) -> Derivatives:
    """Differentiate the objective and every limited value with respect to the controls.

    Args:
        controls: By name, as in `best_controls`, or an array `[..., control]` in their own units.
        mode: Forward costs a solve per control, and reverse one per output.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"the problem must be a Problem, as from load_study, not {problem!r:.60}")
    values = _control_array(problem, controls)
    with jax.enable_x64(True):
        program, described = _differentiate_outcome(problem, _checked(mode))
        converged, found = _over_batch(program, values.shape[:-1], values)
    (objective, *limited), (gradient, *jacobians) = found
    limits = zip(described, limited, jacobians, strict=True)
    return Derivatives(
        problem.space.names,
        converged,
        objective,
        gradient,
        tuple(LimitDerivatives(**about, value=v, jacobian=j) for about, v, j in limits),
    )


def sensitivities(
    net: Network,
    *,
    observe: Sequence[int] | None = None,
    mode: Mode = "reverse",
    **columns: ArrayLike,
) -> Sensitivities:
    """How the loss and the voltages change with power injected at each bus; the slack balances it.

    Args:
        observe: The numbers of the buses whose voltages are wanted; by default all.
        mode: Forward costs two solves per bus, and reverse one per output.
        columns: The operating point, as for `power_flow`, with any batch axes.
    """
    for name in columns.keys() - set(_COLUMNS):
        raise unknown_name("column", name, _COLUMNS)
    batch = np.shape(power_flow(net, **columns).converged)  # type: ignore[arg-type]
    rows = range(len(net.buses)) if observe is None else net.bus_rows(np.ravel(observe))
    given = {"pd": net.buses.pd, "qd": net.buses.qd} | columns
    with jax.enable_x64(True):
        program = _differentiate_flow(net, tuple(given), tuple(rows), _checked(mode))
        converged, (by_p, by_q) = _over_batch(program, batch, *given.values())
    return Sensitivities(
        converged, by_p[..., 0, :], by_q[..., 0, :], by_p[..., 1:, :], by_q[..., 1:, :]
    )


@lru_cache(maxsize=8)
def _differentiate_outcome(problem: Problem, mode: str) -> tuple[Callable[..., Any], list[Any]]:
    """The program, and a list that its first call fills with each limit's description."""
    described: list[Any] = []

    def outputs(values: Array) -> tuple[list[Array], Any]:
        outcome = problem.outcome(values)
        described[:] = [
            {"name": limit.name, "places": tuple(limit.places), "unit": limit.unit}
            for limit in outcome.limits
        ]
        figures = [outcome.objective.value, *(limit.value for limit in outcome.limits)]
        return figures, (outcome.converged & jnp.isfinite(figures[0]), figures)

    def differentiate(values: Array) -> Any:
        jacobians, (converged, figures) = _JACOBIANS[mode](outputs, has_aux=True)(values)
        return converged, (figures, jacobians)

    return in_chunks(differentiate, 1 if problem.network else 16), described


@lru_cache(maxsize=8)
def _differentiate_flow(
    net: Network, names: tuple[str, ...], rows: tuple[int, ...], mode: str
) -> Callable[..., Any]:
    def outputs(injection: Array, columns: dict[str, Any]) -> tuple[Array, Array]:
        loads = {"pd": columns["pd"] - injection[0], "qd": columns["qd"] - injection[1]}
        flow = power_flow(net, **columns | loads)
        return jnp.append(flow.loss, flow.vm[np.array(rows, int)]), flow.converged

    def differentiate(*columns: Array) -> Any:
        nothing, given = jnp.zeros((2, len(net.buses))), dict(zip(names, columns, strict=True))
        jacobian, converged = _JACOBIANS[mode](outputs, has_aux=True)(nothing, given)
        return converged, (jacobian[:, 0], jacobian[:, 1])

    return in_chunks(differentiate, 1)


def _over_batch(program: Callable[..., Any], batch: tuple[int, ...], *vectors: Any) -> Any:
    """Run a program that returns `(converged, figures)` over the vectors' batch axes."""
    arrays = [np.asarray(vector, float) for vector in vectors]
    flat = [np.broadcast_to(a, (*batch, a.shape[-1])).reshape(-1, a.shape[-1]) for a in arrays]
    converged, figures = program(*flat)

    def shaped(figure: np.ndarray) -> np.ndarray:
        figure[~converged] = np.nan
        return figure.reshape(batch + figure.shape[1:])

    return converged.reshape(batch), jax.tree.map(shaped, figures)


def _control_array(problem: Problem, controls: Any) -> np.ndarray:
    if isinstance(controls, Mapping):
        return problem.values_of(controls)
    try:
        values = np.array(controls, float)
    except (TypeError, ValueError):
        raise InputError("controls must map names to values, or be an array of numbers") from None
    if values.shape[-1:] != (problem.space.dimension,):
        wanted = f"{problem.space.dimension} values along the last axis"
        raise InputError(f"the controls need {wanted}, not shape {values.shape}")
    if not np.isfinite(values).all():
        name = problem.space.names[np.argwhere(~np.isfinite(values))[0, -1]]
        raise InputError(f"control {name} needs a finite number")
    return values


def _checked(mode: str) -> str:
    if mode not in _JACOBIANS:
        raise unknown_name("mode", str(mode), _JACOBIANS)
    return mode
