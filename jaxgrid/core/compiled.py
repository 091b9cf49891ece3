"""Functions of a problem as compiled programs, which take the problem's numbers as arguments."""

import hashlib
import re
import threading
import uuid
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, lru_cache
from typing import Any

import jax
import numpy as np

from jaxgrid.compilation import Use, options_for
from jaxgrid.core import executables
from jaxgrid.core.lapack import can_deadlock, taking_turns
from jaxgrid.core.value import content_of, runs_user_code

KEPT_PROGRAMS = 64
"""Each holds memory maps, of which a process may have only so many."""

_LOOKING_UP = threading.Lock()
_USE = ContextVar("use", default=Use.HEAVY)


@contextmanager
def compiled_for(use: Use) -> Iterator[None]:
    """What this thread calls meanwhile is optimised only as far as pays for that use.

    The last bits of a result may differ, so `use` must not depend on the number of seeds.
    """
    token = _USE.set(use)
    try:
        yield
    finally:
        _USE.reset(token)


def present_use() -> Use:
    return _USE.get()


class Compiled:
    """`function(problem, *options, *arguments)` in float64. Any thread may call it.

    Problems of one structure share a program. A user's code is traced afresh by each `Compiled`,
    and compiled again unless that trace is an earlier one to the letter.

    Args:
        options: Static arguments, compared by content.
        check: Sees the executable and may refuse it, before its first run.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        problem: Any,
        *options: Any,
        check: Callable[[Any], None] = lambda executable: None,
    ) -> None:
        leaves, structure = jax.tree.flatten(problem)

        def program(leaves: list[Any], *arguments: Any) -> Any:
            return function(jax.tree.unflatten(structure, leaves), *options, *arguments)

        program.__name__ = self._name = function.__name__.strip("_")
        self._program, self._check = program, check
        self._leaves = [np.array(leaf) for leaf in leaves]
        is_fixed = not runs_user_code((function, problem, options))
        self._key = (function, structure, content_of(options)) if is_fixed else None
        self._ready: dict[Hashable, tuple[Callable[..., Any], list[Any]]] = {}
        self._compiling = threading.Lock()

    def __call__(self, *arguments: Any) -> Any:
        """The results as NumPy arrays."""
        with jax.enable_x64(True):
            run, leaves = self._prepared(arguments)
            with jax.core.eval_context():
                return jax.tree.map(np.asarray, run(leaves, *arguments))

    def _prepared(self, arguments: tuple) -> tuple[Callable[..., Any], Any]:
        signature = (device := _device()).id, _USE.get().value, _shapes(arguments)
        if signature not in self._ready:
            with self._compiling, jax.core.eval_context():
                if signature not in self._ready:
                    slot = self._compiled(device, signature, arguments)
                    self._check(slot.executable)
                    run = taking_turns(slot.executable) if slot.takes_turns else slot.executable
                    self._ready[signature] = run, jax.device_put(self._leaves)
        return self._ready[signature]

    def _compiled(self, device: Any, signature: Hashable, arguments: tuple) -> "_Slot":
        """From this process's programs, or else from the disk, or else compiled now."""

        @cache
        def lowered() -> Any:
            return jax.jit(self._program, keep_unused=not self._key).lower(self._leaves, *arguments)

        identity = self._key or _whole_trace(lowered()) or object()
        key = identity, device.platform, signature, _shapes(self._leaves)
        with _LOOKING_UP:
            slot = _slot(key)
        with slot.lock:
            if slot.executable is None:
                path = executables.path_for(key, self._name) if self._key else None
                if not (found := path and executables.load(path, device)):
                    if path:
                        # An executable that came out of JAX's own cache is saved without its code.
                        # Under a new name, none can come from there.
                        self._program.__name__ = f"{self._name}_{uuid.uuid4().hex}"
                    text = lowered().as_text()
                    found = lowered().compile(options_for(text, _USE.get())), can_deadlock(text)
                    if path:
                        executables.save(path, *found)
                slot.executable, slot.takes_turns = found
        return slot


class _Slot:
    def __init__(self) -> None:
        self.lock, self.takes_turns = threading.Lock(), False
        self.executable: Any = None


@lru_cache(maxsize=KEPT_PROGRAMS)
def _slot(key: Hashable) -> _Slot:
    return _Slot()


def _device() -> Any:
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return chosen if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)[0]


def _shapes(tree: Any) -> Any:
    leaves, structure = jax.tree.flatten(tree)
    return structure, tuple((np.shape(leaf), getattr(leaf, "dtype", type(leaf))) for leaf in leaves)


def _whole_trace(lowered: Any) -> Hashable:
    """The program's text, unless it leaves out a callback or constants that JAX passes itself."""
    text = lowered.as_text()
    header = re.search(r"func\.func public @main\(.*", text)
    whole = header and len(re.findall(r"%arg\d+:", header[0])) == lowered.in_tree.num_leaves
    if not whole or "callback" in text:
        return None
    return hashlib.sha256(text.encode()).digest(), lowered.out_tree
