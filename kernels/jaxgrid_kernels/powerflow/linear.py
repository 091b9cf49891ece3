"""Differentiable solves with a block matrix, for one case; `vmap` folds them into lanes."""

from collections.abc import Callable

import jax
from jax import Array

from jaxgrid_kernels.powerflow.block_lu import substitute
from jaxgrid_kernels.powerflow.lanes import lanewise
from jaxgrid_kernels.powerflow.structure import Structure


def _substitute(structure: Structure, factors: Array, vector: Array, transposed: bool) -> Array:
    def on_lanes(structure: Structure, factors: Array, vector: Array) -> Array:
        return substitute(structure.schedule, factors, vector, transposed)

    return lanewise(on_lanes)(structure, factors, vector)


def solve_linear(
    structure: Structure, product: Callable[[Array], Array], factors: Array, vector: Array
) -> Array:
    """Solve `product(x) = vector`. Derivatives come from `product`, never from its `factors`."""
    return jax.lax.custom_linear_solve(
        product,
        vector,
        solve=lambda _, b: _substitute(structure, factors, b, transposed=False),
        transpose_solve=lambda _, b: _substitute(structure, factors, b, transposed=True),
    )
