"""A per-user cache of compiled programs, so that a second run starts at once."""

import os
import stat
from pathlib import Path

import jax
import platformdirs

MAX_BYTES = 2 * 10**9


def use_compilation_cache() -> None:
    """Turn JAX's persistent cache on. Whatever the user has set in the environment stands."""
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        folder = platformdirs.user_cache_path("jaxgrid") / "compiled"
        if not _is_private(folder):
            return
        jax.config.update("jax_compilation_cache_dir", str(folder))
        _default("jax_compilation_cache_max_size", MAX_BYTES)
    _default("jax_persistent_cache_min_compile_time_secs", 0.0)


def _default(option: str, value: float) -> None:
    if option.upper() not in os.environ:
        jax.config.update(option, value)


def _is_private(folder: Path) -> bool:
    """Make the folder, and see that only this user can write to it: its files are run as code."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except OSError:
        return False
    if not hasattr(os, "getuid"):  # Windows keeps a user's cache private by itself
        return True
    shared = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    return status.st_uid == os.getuid() and not shared and os.access(folder, os.W_OK)
