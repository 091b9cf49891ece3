import jax
import pytest


@pytest.fixture
def x64():
    """For tests that call the pure functions under their own jit, vmap or grad."""
    with jax.enable_x64(True):
        yield
