"""Everything about a network that no lane can change, analysed once on the host."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxgrid_kernels.powerflow.schedule import Schedule, plan_elimination
from jaxgrid_kernels.powerflow.segments import Segments, group_members


class Layout(NamedTuple):
    """How the work is cut for the hardware."""

    tile: int
    """The most lanes solved at once."""
    wave: int
    """Independent elimination steps per loop trip."""


def choose_layout(platform: str, buses: int) -> Layout:
    if platform == "cpu":
        return Layout(tile=128 if buses <= 300 else 64 if buses <= 3000 else 16, wave=1)
    return Layout(tile=max(16, 2**24 // buses), wave=min(1024, max(8, buses // 8)))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Structure:
    """An entry is an off-diagonal place in the admittance matrix; parallel branches share one.

    A branch has two ends: all the from ends are listed first, then all the to ends.
    """

    rows: Any
    columns: Any
    """Both per entry, and once more for the padding."""
    entries_by_bus: Segments
    ends_by_bus: Segments
    ends_by_entry: Segments
    schedule: Schedule
    tile: int = field(metadata={"static": True})
    single_precision: bool = field(metadata={"static": True})
    """Whether float32 factors are accurate enough to steer the iteration."""


def analyse(
    buses: int,
    from_rows: np.ndarray,
    to_rows: np.ndarray,
    layout: Layout,
    single_precision: bool = False,
) -> Structure:
    near = np.concatenate([from_rows, to_rows]).astype(np.int64)
    far = np.concatenate([to_rows, from_rows]).astype(np.int64)
    keys, entry_of_end = np.unique(near * buses + far, return_inverse=True)
    rows, columns = np.divmod(keys, buses)
    return Structure(
        rows=np.append(rows, 0).astype(np.int32),
        columns=np.append(columns, 0).astype(np.int32),
        entries_by_bus=group_members(rows, buses),
        ends_by_bus=group_members(near, buses),
        ends_by_entry=group_members(entry_of_end, len(keys)),
        schedule=plan_elimination(buses, rows, columns, layout.wave),
        tile=layout.tile,
        single_precision=single_precision,
    )
