"""The power flow with derivatives of any order, from the implicit function theorem."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrid_kernels.powerflow.admittance import assemble_admittance, bus_currents_by_branch
from jaxgrid_kernels.powerflow.block_lu import Factors, factor
from jaxgrid_kernels.powerflow.equations import Case, assemble_jacobian
from jaxgrid_kernels.powerflow.lanes import lanewise
from jaxgrid_kernels.powerflow.linear import solve_linear
from jaxgrid_kernels.powerflow.newton import Solution, newton
from jaxgrid_kernels.powerflow.phasor import Phasor, pair
from jaxgrid_kernels.powerflow.structure import Structure


@jax.custom_jvp
def solve(structure: Structure, case: Case, start: Phasor, tolerance: Array) -> Solution:
    """Solve one case. A flow that does not converge has derivatives of zero."""
    return newton(structure, case, start, tolerance)


@solve.defjvp
def _differentiate(primals: tuple, tangents: tuple) -> tuple[Solution, Solution]:
    structure, case = primals[:2]
    solution = solve(*primals)
    voltage = solution.voltage

    def powers(case: Case, voltage: Phasor) -> Phasor:
        return (
            voltage * bus_currents_by_branch(structure, case.branches, case.shunt, voltage).conj()
        )

    def residual(case: Case, voltage: Phasor) -> Array:
        angle = (voltage * case.direction.conj()).imag / case.magnitude
        magnitude = voltage.squared_magnitude() / (2 * case.magnitude**2)
        balance = pair(*(powers(case, voltage) - case.injection))
        return jnp.where(case.held, pair(angle, magnitude), balance)

    def moved(change: Array) -> Phasor:
        return voltage * Phasor(change[:, 1], change[:, 0])

    def jacobian_product(change: Array) -> Array:
        return jax.jvp(lambda v: residual(case, v), (voltage,), (moved(change),))[1]

    _, push = jax.jvp(lambda c: residual(c, voltage), (case,), (tangents[1],))
    factors = _factor_jacobian(structure, case, solution)
    change = solve_linear(structure, jacobian_product, factors, -push)
    _, power_change = jax.jvp(powers, (case, voltage), (tangents[1], moved(change)))
    changes = jax.tree.map(
        lambda a: jnp.where(solution.converged, a, 0), (moved(change), power_change)
    )
    constant = np.zeros((), jax.dtypes.float0)
    return solution, Solution(*changes, constant, constant)


@lanewise
def _factor_jacobian(structure: Structure, case: Case, solution: Solution) -> Factors:
    admittance = assemble_admittance(structure, case.branches, case.shunt)
    # Holding every bus of a failed flow gives the identity, which keeps NaN out of a gradient.
    held = case.held | ~solution.converged
    blocks = assemble_jacobian(
        structure, admittance, held, solution.voltage.stacked(), solution.power.stacked()
    )
    return factor(structure.schedule, blocks)
