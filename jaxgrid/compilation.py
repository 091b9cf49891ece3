"""How jaxgrid compiles its own programs, without touching any global JAX setting."""

from collections.abc import Callable
from typing import Any

import jax

__all__ = ["compiler_options", "jit"]


def compiler_options() -> dict[str, Any]:
    """What jaxgrid passes to XLA on the default platform."""
    if jax.default_backend() != "cpu":
        return {}
    return {"xla_cpu_prefer_vector_width": 512}


def jit(function: Callable[..., Any], **options: Any) -> Any:
    """`jax.jit` with `compiler_options()`. JAX allows those on the outermost `jit` only."""
    return jax.jit(function, compiler_options=compiler_options(), **options)
