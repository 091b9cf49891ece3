import os

import jax
import pytest


def pytest_configure(config):
    """Share compiled programs between the tests, their workers and the commands that they start."""
    if hasattr(config, "cache"):
        os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(config.cache.mkdir("jax")))
        jax.config.update("jax_compilation_cache_dir", os.environ["JAX_COMPILATION_CACHE_DIR"])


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
