"""How jaxgrid compiles its own programs, without touching any global JAX setting."""

import re
from collections.abc import Callable
from enum import Enum
from functools import cache
from typing import Any

import jax

__all__ = ["compiler_options", "jit"]


_OPTIONS: dict[str, dict[str, Any]] = {
    "cpu": {
        # With wider vectors, jax 0.10 computes `arctan` wrongly.
        "xla_cpu_prefer_vector_width": 512 if jax.__version_info__ >= (0, 12) else 256,
        # YNNPACK's reductions are many times slower than XLA's own on arrays shaped like ours.
        "xla_cpu_experimental_ynn_fusion_type": "",
        # Each core runs a program of its own, so a program should stay on one thread.
        "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
        "xla_cpu_enable_concurrency_optimized_scheduler": False,
        "xla_cpu_multi_thread_eigen": False,
        # Where XLA still has its older emitters, they make as fast a program in half the time.
        **({"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 12) else {}),
    },
    # Gradients hold scatter-adds, which a GPU would otherwise sum in a different order each time.
    "gpu": {"xla_gpu_deterministic_ops": True},
}
_MAY_NEED_ARCTAN = re.compile(r"hlo\.(atan|asin|acos|tanh)|complex<")


class Use(Enum):
    """How much a program will run. The values are LLVM's levels of optimisation."""

    SELDOM = 0
    """Half the wait for the compiler, at about a tenth of the speed."""
    BRIEF = 1
    """Four fifths of the wait, at two thirds of the speed or more."""
    HEAVY = 3


def compiler_options() -> dict[str, Any]:
    """What jaxgrid passes to XLA on the default platform, less what this XLA does not know."""
    wanted = tuple(_OPTIONS.get(jax.default_backend(), {}).items())
    if _are_accepted(*wanted):
        return dict(wanted)
    return dict(filter(_are_accepted, wanted))


def jit(function: Callable[..., Any], **options: Any) -> Any:
    """`jax.jit` of `function` with its `options`, and with `compiler_options()`.

    JAX allows those on the outermost `jit` only.
    """
    return jax.jit(function, compiler_options=compiler_options(), **options)


def options_for(program: str, use: Use) -> dict[str, Any]:
    """`compiler_options()`, and what else suits a program with this text on a CPU."""
    wanted = {} if _MAY_NEED_ARCTAN.search(program) else {"xla_cpu_prefer_vector_width": 512}
    wanted |= {} if use is Use.HEAVY else {"xla_backend_optimization_level": use.value}
    suits = jax.default_backend() == "cpu" and _are_accepted(*wanted.items())
    return compiler_options() | (wanted if suits else {})


@cache
def _are_accepted(*options: tuple[str, Any]) -> bool:
    """XLA's options come and go between releases, and only compiling tells."""
    try:
        jax.jit(lambda: (), compiler_options=dict(options)).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True
