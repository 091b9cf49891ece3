import os
import subprocess
import sys

import jax
import pytest

from jaxgrid.cli.cache import use_compilation_cache

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="relies on XDG_CACHE_HOME")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    for name in [name for name in os.environ if name.startswith("JAX_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    return tmp_path / "jaxgrid" / "compiled"


@pytest.fixture
def changed_options(monkeypatch):
    changed = {}
    monkeypatch.setattr(jax.config, "update", changed.__setitem__)
    return changed


def test_the_command_keeps_compiled_code_in_a_private_folder(folder, tmp_path):
    (tmp_path / "x.json").write_text('{"x1": 3}')
    command = ["-m", "jaxgrid", "evaluate", "sphere", "x.json", "--set", "dimension=1"]
    subprocess.run([sys.executable, *command], cwd=tmp_path, check=True, timeout=300)
    assert list(folder.glob("*-cache"))
    assert folder.stat().st_mode & 0o077 == 0


def test_a_folder_that_the_user_chose_stands(folder, changed_options, monkeypatch):
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", "chosen")
    use_compilation_cache()
    assert "jax_compilation_cache_dir" not in changed_options
    assert not folder.exists()


def test_a_folder_that_others_can_write_to_is_not_used(folder, changed_options):
    folder.mkdir(parents=True)
    folder.chmod(0o777)
    use_compilation_cache()
    assert not changed_options
