"""How jaxgrid compiles its own programs, without touching any global JAX setting."""

from collections.abc import Callable
from typing import Any

import jax

__all__ = ["compiler_options", "jit"]


def compiler_options() -> dict[str, Any]:
    """What jaxgrid passes to XLA on the default platform."""
    if jax.default_backend() != "cpu":
        return {}
    return {
        # With wider vectors, jax 0.10 computes `arctan` wrongly.
        "xla_cpu_prefer_vector_width": 512 if jax.__version_info__ >= (0, 12) else 256,
        # YNNPACK's reductions are many times slower than XLA's own on arrays shaped like ours.
        "xla_cpu_experimental_ynn_fusion_type": "",
        # Each core runs a program of its own, so a program should stay on one thread.
        "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
        "xla_cpu_enable_concurrency_optimized_scheduler": False,
        "xla_cpu_multi_thread_eigen": False,
    }


def jit(function: Callable[..., Any], **options: Any) -> Any:
    """`jax.jit` with `compiler_options()`. JAX allows those on the outermost `jit` only."""
    return jax.jit(function, compiler_options=compiler_options(), **options)
