"""The optimal power flow of one case, with derivatives from the implicit function theorem."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from jaxgrid_kernels.interior import newton
from jaxgrid_kernels.interior.barrier import ACCEPTABLE, Found, Stopping, minimise
from jaxgrid_kernels.interior.case import Case, Program, as_program
from jaxgrid_kernels.interior.equations import (
    Vector,
    conditions,
    constraints,
    cost_of,
    powers_at,
    split,
)
from jaxgrid_kernels.interior.structure import Structure
from jaxgrid_kernels.powerflow.lanes import lanewise
from jaxgrid_kernels.powerflow.phasor import Phasor, unstack
from jaxgrid_kernels.powerflow.segments import check_rows, take


class Optimum(NamedTuple):
    """Where `converged` is false the figures mean nothing, but are finite."""

    converged: Array
    iterations: Array
    cost: Array
    energised: Array
    magnitude: Array
    angle: Array
    price: Phasor
    level: Array
    tap: Array
    """The factors that `Case.taps` bounds."""
    power: Phasor
    """Into all the from ends, and then into all the to ends."""
    magnitude_price: Array
    rating_price: Array
    angle_price: Array
    """What easing a binding limit would save; negative at a lower limit."""


def solve(structure: Structure, case: Case, stopping: Stopping) -> Optimum:
    _check_shapes(structure, case)
    program, translation = as_program(structure, case)
    allowed = jnp.where(translation.solvable, stopping.iterations, 0)
    found = minimise(structure, program, stopping._replace(iterations=allowed))
    converged = translation.solvable & (found.error <= jnp.maximum(stopping.tolerance, ACCEPTABLE))
    point = _following(structure, program, found, converged)
    unknowns = jnp.where(program.free, point.unknowns, program.start)

    buses, level, tap = (part[..., 0] for part in split(structure, unknowns[:, None]))
    powers, magnitude = powers_at(structure, *_as_lane((program, unknowns))), jnp.exp(buses[:, 1])
    back = translation.turn.conj()
    power = unstack((powers.own + powers.mutual)[..., 0]) * Phasor(
        *(a[structure.near] for a in back)
    )
    binding = jnp.where(found.point.limits > found.slacks, point.limits, 0) / translation.scale
    of_magnitudes = binding[1 : 2 * structure.buses : 2]

    def from_then_to(at_ends: Array) -> Array:
        return take(at_ends, structure.places)

    rents = binding[len(unknowns) :]
    per_rating = jnp.where(program.limits_current, magnitude[structure.near] ** 2, 1)
    at_from, at_to = jnp.split(from_then_to(rents[:, 1]), 2)
    return Optimum(
        converged=converged,
        iterations=found.iterations,
        cost=_least_cost(structure, program, point) / translation.scale,
        energised=translation.energised,
        magnitude=magnitude,
        angle=buses[:, 0],
        price=(unstack(point.balances) * back).scaled(1 / translation.scale),
        level=level,
        tap=jnp.exp(tap),
        power=Phasor(*map(from_then_to, power)),
        magnitude_price=(of_magnitudes[:, 1] - of_magnitudes[:, 0]) / magnitude,
        rating_price=from_then_to(rents[:, 0] * per_rating),
        angle_price=at_from - at_to,
    )


def _check_shapes(structure: Structure, case: Case) -> None:
    per_branch = case.branches, case.ratings, case.angle_difference, case.taps
    check_rows(per_branch, len(structure.near) // 2)
    check_rows((case.load, case.magnitude), structure.buses)
    check_rows(case.injectors, len(structure.injector_bus))


@jax.custom_jvp
def _following(structure: Structure, program: Program, found: Found, converged: Array) -> Vector:
    """The point unchanged, but moving with `program` as the optimality conditions demand."""
    return found.point


@_following.defjvp
def _differentiate(primals: tuple, tangents: tuple) -> tuple[Vector, Vector]:
    structure, program, found, converged = primals
    point = _following(*primals)

    def residual(program: Program, point: Vector) -> Vector:
        """Each slack is written as its product with its multiplier, which stays, over that."""
        at = _held(program, point)
        unmet = _from_lane(conditions(structure, *_as_lane((program, at)))[0])
        slacks = found.slacks * found.point.limits / jnp.where(program.present, at.limits, 1)
        return unmet._replace(limits=program.present * (unmet.limits + slacks))

    # As one array, for jax 0.12 cannot transpose a solve if a leaf of its target is a known zero.
    push = jax.jvp(lambda program: residual(program, point), (program,), (tangents[1],))[1]
    push, unravel = ravel_pytree(push)

    def times(change: Array) -> Array:
        return ravel_pytree(jax.jvp(partial(residual, program), (point,), (unravel(change),))[1])[0]

    def divide(_: Any, target: Array) -> Array:
        change = _newton_step(structure, program, found, unravel(target))
        return jnp.where(converged, ravel_pytree(change)[0], 0)

    return point, unravel(jax.lax.custom_linear_solve(times, -push, divide, symmetric=True))


@lanewise
def _newton_step(structure: Structure, program: Program, found: Found, target: Vector) -> Vector:
    _, jacobians, hessians = conditions(structure, program, found.point)
    softness = jnp.where(program.present, found.slacks / found.point.limits, 0)
    zero = jnp.zeros_like(found.error)
    system = newton.System(jacobians, hessians, softness, zero)
    target = Vector(
        target.unknowns * program.free, target.balances, target.limits * program.present
    )
    factors = newton.factor(structure, program, system)
    return newton.solve(structure, program, system, factors, target, zero)


@jax.custom_jvp
def _least_cost(structure: Structure, program: Program, point: Vector) -> Array:
    return _cost_and_lagrangian(structure, program, point)[0]


@_least_cost.defjvp
def _by_the_envelope_theorem(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """At an optimum the point's own change is worth nothing, so no equations need solving."""
    structure, program, point = primals

    def lagrangian(program: Program) -> Array:
        return _cost_and_lagrangian(structure, program, point)[1]

    return _least_cost(*primals), jax.jvp(lagrangian, (program,), (tangents[1],))[1]


def _cost_and_lagrangian(
    structure: Structure, program: Program, point: Vector
) -> tuple[Array, Array]:
    program, point = _as_lane((program, _held(program, point)))
    powers = powers_at(structure, program, point.unknowns)
    lack, excess = constraints(structure, program, point.unknowns, powers)
    cost = cost_of(program, powers.output).sum() + program.fixed_cost[0]
    return cost, cost + (point.balances * lack).sum() + (point.limits * excess).sum()


def _held(program: Program, point: Vector) -> Vector:
    """What is held follows the program alone."""
    unknowns = jnp.where(program.free, point.unknowns, program.start)
    return Vector(unknowns, point.balances, program.present * point.limits)


def _as_lane(tree: Any) -> Any:
    return jax.tree.map(lambda a: jnp.asarray(a)[..., None], tree)


def _from_lane(tree: Any) -> Any:
    return jax.tree.map(lambda a: a[..., 0], tree)
