"""Everything about a network that no lane can change, analysed once on the host."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxgrid_kernels.powerflow.schedule import Schedule, plan_elimination
from jaxgrid_kernels.powerflow.segments import Segments, group_rows, place_among_equals
from jaxgrid_kernels.powerflow.steps import Steps, arrange


class Layout(NamedTuple):
    """How the work is cut for the hardware."""

    tile: int
    """The most lanes solved at once."""
    by_level: bool
    """Whether an elimination takes a whole level at once, or one step after another."""


def choose_layout(platform: str, buses: int) -> Layout:
    if platform == "cpu":
        # Narrow tiles save memory, but below about 80 lanes LLVM leaves some loops scalar.
        # Rows of 128 lanes fall on the same few sets of the cache, which slows a transpose.
        return Layout(tile=112 if buses <= 300 else 80 if buses <= 15_000 else 16, by_level=False)
    return Layout(tile=max(16, 2**24 // buses), by_level=True)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Structure:
    """A branch has two ends: all the from ends are listed first, then all the to ends.

    An entry is an off-diagonal place in the admittance matrix, which parallel branches share.
    Entries are stored as a table `[width, buses]`, with zeros where a bus has fewer neighbours.
    Those of a bus that has more follow the table.
    """

    near: Any
    far: Any
    """Per end, its own bus and the bus at the other end."""
    columns: Any
    """The table of each entry's column."""
    overflow: Any
    """Steps `(row, column, entry)` for the entries that follow the table."""
    branch_ends: tuple[Any, Any]
    """Steps `(bus, branch)` for the from ends, and for the to ends."""
    ends_by_entry: Segments
    holding: Any
    """The buses that may hold their magnitude. A case may free any that does not hold its angle."""
    place: Any
    """Per bus, where it stands among those."""
    schedule: Schedule
    tile: int = field(metadata={"static": True})
    single_precision: bool = field(metadata={"static": True})
    """Whether float32 factors are accurate enough to steer the iteration."""
    by_currents: bool = field(metadata={"static": True})
    """Whether steps may be taken in currents, as no case holds a magnitude without its angle."""
    shares_factors: bool = field(default=True, metadata={"static": True})
    """Whether lanes that could share their first factors do, which takes a second loop."""


def analyse(
    from_rows: np.ndarray,
    to_rows: np.ndarray,
    pv: np.ndarray,
    pq: np.ndarray,
    layout: Layout,
    single_precision: bool,
) -> Structure:
    def into_buses(*columns: np.ndarray) -> Steps:
        # A GPU pads all rows of a level alike.
        level = np.log2(place_among_equals(columns[0]) + 1).astype(int) // 3
        return arrange(np.stack(columns, axis=1), level, buses, 1, layout.by_level)

    buses, branches = len(pq), np.arange(len(from_rows))
    near = np.concatenate([from_rows, to_rows]).astype(np.int64)
    far = np.concatenate([to_rows, from_rows]).astype(np.int64)
    links, link_of_end = np.unique(near * buses + far, return_inverse=True)
    rows, columns = np.divmod(links, buses)
    place = place_among_equals(rows)
    # An entry costs about half as much in the table as after it.
    width = max(1, int(np.median(np.bincount(rows, minlength=buses))))
    fits = place < width
    entry = np.where(fits, place * buses + rows, width * buses + np.cumsum(~fits) - 1)
    table, zero = np.zeros((width, buses), np.int32), width * buses + int((~fits).sum())
    table[place[fits], rows[fits]] = columns[fits]
    return Structure(
        near=near.astype(np.int32),
        far=far.astype(np.int32),
        columns=table,
        overflow=into_buses(rows[~fits], columns[~fits], entry[~fits]),
        branch_ends=(into_buses(from_rows, branches), into_buses(to_rows, branches)),
        ends_by_entry=group_rows(entry[link_of_end], zero + 1),
        holding=np.flatnonzero(~pq).astype(np.int32),
        place=(np.cumsum(~pq) - 1).clip(0).astype(np.int32),
        schedule=plan_elimination(buses, rows, columns, entry, layout.by_level),
        tile=layout.tile,
        single_precision=single_precision,
        by_currents=not pv.any(),
    )
