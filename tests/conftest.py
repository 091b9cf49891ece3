import jax
import pytest


@pytest.fixture
def x64():
    """For tests that call the pure functions under their own jit, vmap or grad."""
    with jax.enable_x64(True):
        yield


@pytest.fixture(autouse=True, scope="module")
def free_compiled_programs():
    """Each one holds memory maps, and a process may have only so many."""
    yield
    jax.clear_caches()
