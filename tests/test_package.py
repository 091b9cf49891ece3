import re
import subprocess
import sys
from pathlib import Path
from types import ModuleType

import pytest

import jaxgrid as jg


@pytest.mark.parametrize("name", jg.__all__)
def test_every_public_name_loads(name):
    assert getattr(jg, name).__doc__


@pytest.mark.parametrize(
    "module", [jg, *(m for name in jg.__all__ if isinstance(m := getattr(jg, name), ModuleType))]
)
def test_the_manual_names_all_that_is_public(module):
    pages = (Path(__file__).parents[1] / "docs").glob("*.md")
    words = {word for page in pages for word in re.findall(r"\w+", page.read_text("utf-8"))}
    assert set(module.__all__) <= words


def test_importing_changes_no_jax_setting():
    script = (
        "import jax; before = dict(jax.config.values); from jaxgrid import *;"
        "assert all(jax.config.values[name] == value for name, value in before.items())"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
