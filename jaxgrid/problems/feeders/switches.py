"""Controls that open one branch per loop, and always leave a radial network."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import PositiveInt

from jaxgrid.errors import InputError
from jaxgrid.grid import find_roles
from jaxgrid.grid.network import Network
from jaxgrid.problems.feeders.feeder import FeederSettings
from jaxgrid.problems.feeders.loops import find_loops
from jaxgrid.space import Control
from jaxgrid_kernels.population import trees

SPREAD = 0.15
"""How far a starting point strays from the case's own open points, as a share of each loop."""
SPARE_EXCHANGES = 1.5
"""A tree with longer loops than the case's has more exchanges. Past this factor, some are left."""


class SwitchSettings(FeederSettings):
    switchable: tuple[PositiveInt, ...] | None = None
    """The branches that have a switch, by their row in the case, from 1. Default: all."""
    fixed: tuple[PositiveInt, ...] = ()
    """Branches that stay as the case has them, open or closed."""


class Switches:
    """Methods take `opened`: the numbers of the open branches, one per loop."""

    def __init__(self, net: Network, settings: SwitchSettings) -> None:
        self._net, self.switchable = net, _switchable(net, settings)
        self.loops = find_loops(net, self.switchable)
        if not self.loops:
            raise InputError(
                f"{net.name} has no tie lines that can be switched, so there is nothing to "
                "reconfigure: add the normally open branches to the case, with status 0"
            )
        self.ties = np.array([loop.tie + 1.0 for loop in self.loops])
        self._lengths = np.array([len(loop.branches) for loop in self.loops])
        self._packed = trees.pack_loops([loop.branches for loop in self.loops], len(net.branches))
        self._closable = net.branches.status | self.switchable

    def __len__(self) -> int:
        return len(self.loops)

    def controls(self, suffix: str = "") -> list[Control]:
        choices = [tuple(row + 1.0 for row in loop.branches) for loop in self.loops]
        return [
            Control(f"Open{index}{suffix}", min(loop), max(loop), choices=loop, kind="branch")
            for index, loop in enumerate(choices, 1)
        ]

    def decode(self, x: Array) -> Array:
        wanted = jnp.clip(jnp.floor(x * self._lengths), 0, self._lengths - 1)
        return (trees.open_edges(self._packed, wanted) + 1).astype(x.dtype)

    def sample(self, key: Array, count: int) -> Array:
        """Points around the case's own topology. Far from it, most flows have no solution."""
        places = np.array([loop.branches.index(loop.tie) for loop in self.loops])
        noise = SPREAD * jax.random.normal(key, (count, len(self)))
        return jnp.clip((places + 0.5) / self._lengths + noise, 0, 1)

    def arrange(self, opened: Array) -> Array:
        """The same branches, each in the place of a loop that can choose it."""
        return _arrange(self._packed, opened)[0]

    def exchanges(self, opened: Array) -> Array:
        """`[move, loop]`: close an open branch, and open another on the loop that this forms."""
        choices = len({branch for loop in self.loops for branch in loop.branches})
        most = int(SPARE_EXCHANGES * sum(min(loop.span, choices) - 1 for loop in self.loops)) + 1
        return (trees.exchanges(self._packed, _rows(opened), most) + 1).astype(opened.dtype)

    def status(self, opened: Array | np.ndarray) -> Array:
        """`[..., branch]`: which branches are closed."""
        numbers = np.arange(1.0, len(self._closable) + 1)
        return self._closable & (numbers != opened[..., None]).all(-2)

    def read(self, opened: np.ndarray) -> np.ndarray:
        """A user's open branches, in any order, arranged. They must leave a radial network."""
        for number in opened:
            if number not in range(1, len(self.switchable) + 1):
                raise InputError(f"{self._net.name} has no branch {number:g}")
            if not self.switchable[int(number) - 1]:
                raise InputError(f"branch {number:g} cannot be switched")
        arranged, breaks_a_loop = jax.device_get(_arrange(self._packed, opened))
        for number in opened[~breaks_a_loop]:
            listed = ", ".join(f"{branch:g}" for branch in opened)
            raise InputError(
                f"opening branches {listed} leaves no radial network: branch {number:g} "
                "is repeated or cuts buses off, and a loop stays closed"
            )
        return arranged.astype(float)


def has_ties(net: Network, settings: SwitchSettings) -> bool:
    """Whether the case has an open branch that may be closed."""
    return bool((_switchable(net, settings) & ~net.branches.status).any())


@jax.jit
def _arrange(loops: trees.Loops, opened: Array) -> tuple[Array, Array]:
    """The branches arranged, and whether each breaks a loop that those before it leave closed."""
    closing = trees.closing_loops(loops, _rows(opened))
    arranged = trees.assign_edges(loops, _rows(opened), closing) + 1
    return arranged.astype(opened.dtype), closing.any(1)


def _rows(opened: Array) -> Array:
    return opened.astype(jnp.int32) - 1


def _switchable(net: Network, settings: SwitchSettings) -> np.ndarray:
    branches, numbers = net.branches, np.arange(1, len(net.branches) + 1)
    for number in (*(settings.switchable or ()), *settings.fixed):
        if number > len(branches):
            raise InputError(f"{net.name} has no branch {number}: it has {len(branches)}")
    switchable = find_roles(net).usable_branches & ~np.isin(numbers, settings.fixed)
    if settings.switchable is not None:
        switchable &= np.isin(numbers, settings.switchable)
    for number in numbers[switchable & (branches.r == 0) & (branches.x == 0)]:
        raise InputError(f"branch {number} has no impedance: give it one, or list it in `fixed`")
    return switchable
