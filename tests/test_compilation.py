import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxgrid import compilation
from jaxgrid.core import compiled

FUNCTIONS = [
    "arctan",
    "arcsin",
    "arccos",
    "sin",
    "cos",
    "tan",
    "tanh",
    "exp",
    "expm1",
    "log",
    "log1p",
    "sqrt",
    "cbrt",
]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_our_compiler_options_keep_elementary_functions_right(x64, dtype):
    x = np.linspace(0.1, 0.9, 2560, dtype=dtype)
    ours = compilation.jit(lambda x: {name: getattr(jnp, name)(x) for name in FUNCTIONS})(x)
    for name in FUNCTIONS:
        expected = getattr(np, name)(x)
        np.testing.assert_allclose(ours[name], expected, 50 * np.finfo(dtype).eps, err_msg=name)


@pytest.mark.parametrize("names", [FUNCTIONS[:3], ["tanh"], FUNCTIONS[3:6] + FUNCTIONS[7:]])
def test_the_options_for_one_program_keep_them_right_too(x64, names):
    x = np.linspace(0.1, 0.9, 2560)
    lowered = jax.jit(lambda x: [getattr(jnp, name)(x) for name in names]).lower(x)
    options = compilation.options_for(lowered.as_text(), compilation.Use.HEAVY)
    usual = compilation.compiler_options()["xla_cpu_prefer_vector_width"]
    assert options["xla_cpu_prefer_vector_width"] == (512 if "sin" in names else usual)
    for name, ours in zip(names, lowered.compile(options)(x), strict=True):
        np.testing.assert_allclose(ours, getattr(np, name)(x), 1e-14, err_msg=name)


@pytest.mark.parametrize("use", compilation.Use)
def test_a_program_is_optimised_as_far_as_its_use_asks(use, monkeypatch):
    asked, options_for = [], compiled.options_for
    monkeypatch.setattr(compiled, "options_for", lambda *a: asked.append(options_for(*a)) or {})
    doubled = compiled.Compiled(lambda _, x: 2 * x + use.value, None)
    with compiled.compiled_for(use):
        assert doubled(1.0) == 2 + use.value
    assert doubled(1.0) == 2 + use.value
    levels = [options.get("xla_backend_optimization_level", 3) for options in asked]
    assert levels == list(dict.fromkeys([use.value, 3]))


def test_an_option_that_xla_does_not_know_is_dropped(monkeypatch):
    known = compilation.compiler_options()
    assert "xla_cpu_prefer_vector_width" in known
    monkeypatch.setitem(compilation._OPTIONS, "cpu", known | {"xla_cpu_long_gone": True})
    assert compilation.compiler_options() == known
    assert compilation.jit(lambda x: x + 1)(1) == 2


def test_a_gpu_is_asked_to_add_in_a_fixed_order(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert compilation.compiler_options() == {"xla_gpu_deterministic_ops": True}
