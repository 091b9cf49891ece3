import jax.numpy as jnp
import numpy as np
import pytest

from jaxgrid import compilation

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
