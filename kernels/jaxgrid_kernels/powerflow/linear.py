"""Differentiable solves with a block matrix, for one case; `vmap` folds them into lanes."""

from collections.abc import Callable

import jax
from jax import Array

from jaxgrid_kernels.powerflow.block_lu import Factors, substitute
from jaxgrid_kernels.powerflow.lanes import lanewise
from jaxgrid_kernels.powerflow.structure import Structure


@lanewise
def _substitute(structure: Structure, factors: Factors, vector: Array) -> Array:
    return substitute(structure.schedule, factors, vector)


def solve_linear(
    structure: Structure, product: Callable[[Array], Array], factors: Factors, vector: Array
) -> Array:
    """Solve `product(x) = vector`. Derivatives come from `product`, never from its `factors`."""
    return jax.lax.custom_linear_solve(
        product,
        vector,
        solve=lambda _, b: _substitute(structure, factors, b),
        transpose_solve=lambda _, b: _substitute(structure, factors.transposed(), b),
    )
