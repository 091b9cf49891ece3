import subprocess
import sys

import pytest

import jaxgrid as jg


@pytest.mark.parametrize("name", jg.__all__)
def test_every_public_name_loads(name):
    assert getattr(jg, name).__doc__


def test_importing_changes_no_jax_setting():
    script = (
        "import jax; before = dict(jax.config.values); from jaxgrid import *;"
        "assert all(jax.config.values[name] == value for name, value in before.items())"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
