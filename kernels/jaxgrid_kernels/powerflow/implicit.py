"""The power flow with derivatives of any order, from the implicit function theorem."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jaxgrid_kernels.powerflow.admittance import assemble_admittance, bus_currents
from jaxgrid_kernels.powerflow.block_lu import factor
from jaxgrid_kernels.powerflow.equations import Case, assemble_jacobian
from jaxgrid_kernels.powerflow.lanes import lanewise
from jaxgrid_kernels.powerflow.linear import solve_linear
from jaxgrid_kernels.powerflow.newton import Solution, Tolerance, newton
from jaxgrid_kernels.powerflow.phasor import Phasor, pair
from jaxgrid_kernels.powerflow.segments import check_rows, take
from jaxgrid_kernels.powerflow.structure import Structure


def solve(structure: Structure, case: Case, start: Phasor, tolerance: Tolerance) -> Solution:
    """Solve one case. A flow that does not converge has derivatives of zero."""
    check_shapes(structure, case, start)
    return with_derivatives(structure, case, newton(structure, case, start, tolerance))


def check_shapes(structure: Structure, case: Case, start: Phasor) -> None:
    per_bus = case.shunt, case.generation, case.load, case.magnitude, case.holds_angle, start
    check_rows(per_bus, len(structure.place))
    check_rows(case.branches, len(structure.near) // 2)


@jax.custom_jvp
def with_derivatives(structure: Structure, case: Case, solution: Solution) -> Solution:
    """The solution unchanged, but moving with `case` as its equations demand."""
    return solution


@partial(with_derivatives.defjvp, symbolic_zeros=True)
def _differentiate(primals: tuple, tangents: tuple) -> tuple[Solution, Solution]:
    structure, case, found = primals
    solution = with_derivatives(*primals)
    voltage, square = solution.voltage, solution.voltage.squared_magnitude()

    def currents(case: Case, voltage: Phasor) -> Phasor:
        return bus_currents(structure, case.branches, case.shunt, voltage)

    def moved(change: Array) -> Phasor:
        return voltage * Phasor(change[:, 1], change[:, 0])

    def power_moved(change: Array) -> Phasor:
        own = solution.power * Phasor(change[:, 1], change[:, 0])
        return own + voltage * currents(case, moved(change)).conj()

    def jacobian_product(change: Array) -> Array:
        rise, slope = power_moved(change).stacked(), case.load_slope(square)
        return jnp.where(case.held, change, rise if slope is None else rise + slope * change[:, 1:])

    def at_fixed_voltage(case: Case) -> tuple[Phasor, Phasor, Array]:
        return voltage * currents(case, voltage).conj(), case.injection(square), case.magnitude

    power_push, injection_push, magnitude_push = _push(at_fixed_voltage, case, tangents[1])
    target = jnp.where(
        case.held,
        pair(jnp.zeros(1), magnitude_push / case.magnitude),
        (injection_push - power_push).stacked(),
    )
    change = solve_linear(
        structure, jacobian_product, _factor_jacobian(structure, case, found), target
    )
    changes = moved(change), power_push + power_moved(change)
    voltage_change, power_change = jax.tree.map(lambda a: jnp.where(found.converged, a, 0), changes)
    return solution, tangents[2]._replace(
        voltage=voltage_change,
        power=power_change,
        held_power=Phasor(*(take(part, structure.holding) for part in power_change)),
        total_power=power_change.real.sum(),
    )


def _push(function: Callable[[Case], Any], case: Case, tangents: Case) -> Any:
    """The change in `function`. Parts of the case that stand still add no operations."""
    leaves, tree = jax.tree.flatten(case)
    moving = {
        index: tangent
        for index, tangent in enumerate(jax.tree.leaves(tangents))
        if not isinstance(tangent, SymbolicZero)
    }

    def of_moving(values: dict[int, Array]) -> Any:
        return function(
            jax.tree.unflatten(tree, [values.get(i, leaf) for i, leaf in enumerate(leaves)])
        )

    return jax.jvp(of_moving, ({index: leaves[index] for index in moving},), (moving,))[1]


@lanewise
def _factor_jacobian(structure: Structure, case: Case, solution: Solution) -> Array:
    admittance = assemble_admittance(structure, case.branches, case.shunt)
    # Holding every bus of a failed flow gives the identity, which keeps NaN out of a gradient.
    held = case.held | ~solution.converged
    point = solution.voltage.stacked(), solution.power.stacked()
    slope = case.load_slope(solution.voltage.squared_magnitude())
    return factor(structure.schedule, assemble_jacobian(structure, admittance, held, *point, slope))
