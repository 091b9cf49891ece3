"""N-1 security: limits that must also hold after any one of some branches or units is lost."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import Field, NonNegativeFloat, PositiveFloat, field_validator

from jaxgrid.core.errors import InputError, warn
from jaxgrid.core.outcome import Limit
from jaxgrid.core.settings import Changes, Settings
from jaxgrid.core.space import Control, Space
from jaxgrid.core.value import Value, static
from jaxgrid.grid import Flow, topology_of
from jaxgrid.grid.dispatchable import is_dispatchable_load
from jaxgrid.grid.model import Columns
from jaxgrid.grid.network import Network
from jaxgrid.parts import labels
from jaxgrid.parts.block import Block, Solved
from jaxgrid.parts.case import Case
from jaxgrid.parts.contingencies import flow_without_units, islanding_branches, released_buses
from jaxgrid.parts.equipment import unit_ranges
from jaxgrid.parts.limits import Limits, Tolerating, Voltages, limits_on
from jaxgrid.parts.tiles import InEach, at_its_worst, excused, in_tiles, spread, untiled

RATINGS = ("branch MVA", "branch current", "current")
MARGINS = {"bus voltage": "voltage_margin", "generator Q": "reactive_margin"}
COLLAPSE = 10.0
"""The least violation, in p.u., of an outage whose flow has no solution: more than most that do."""
MAX_REDISPATCH_CONTROLS = 200_000
MOST_NAMED = 20
UNIT = "unit "
"""How the name of a unit's outage begins."""


class OutageSettings(Settings):
    branches: Literal["all"] | tuple[int | str, ...] | None = None
    """"all", or rows from 1 and names such as "6-9". Default: all, unless `units` is given."""
    units: Literal["all"] | tuple[int | str, ...] = ()
    """"all", or units by their bus; the second at bus 7 is "7_2"."""
    skip: tuple[int | str, ...] = ()
    """Branches to leave out, and units as "unit 7"."""
    rating_factor: PositiveFloat = 1.0
    """After an outage, ratings and ampacities are this many times their usual value."""
    voltage_margin: NonNegativeFloat = 0.0
    """After an outage, a load bus's voltage band is this many p.u. wider on each side."""
    reactive_margin: NonNegativeFloat = 0.0
    """After an outage, each bus's reactive range is this many MVAr wider on each side."""
    redispatch: float = Field(0.0, ge=0, le=1)
    """The share of its Pmax by which each unit may move after an outage. 0 is preventive."""

    @field_validator("branches", "units", "skip", mode="before")
    @classmethod
    def _one_or_several(cls, given: Any) -> Any:
        if isinstance(given, str) and given.strip().lower() == "all":
            return "all"
        return [given] if isinstance(given, str | int) else given


class Outage(NamedTuple):
    name: str
    label: str
    """In the names of controls."""
    branch: int = -1
    unit: int = -1
    """The row that is lost."""


def listed_outages(net: Network, settings: OutageSettings) -> list[Outage]:
    of_units = [name for name in settings.skip if str(name).startswith(UNIT)]
    rows = _branch_rows(net, settings, [name for name in settings.skip if name not in of_units])
    units = _unit_rows(net, settings.units, [str(name).removeprefix(UNIT) for name in of_units])
    names = labels.branch_names(net, rows)
    outages = [
        Outage(name, labels.branch_label(net, row), branch=row)
        for row, name in zip(rows.tolist(), names, strict=True)
    ]
    for row in units.tolist():
        label = labels.unit_label(net, row)
        outages.append(Outage(UNIT + label, f"G{label}", unit=row))
    if not outages:
        raise InputError(f"outages: none is left to study on {net.name}")
    return outages


def _branch_rows(net: Network, settings: OutageSettings, skipped: Sequence[Any]) -> np.ndarray:
    closed = topology_of(net).usable_branches & net.branches.status

    def named(branches: Sequence[int | str], key: str) -> np.ndarray:
        chosen = np.zeros(len(closed), bool)
        for branch in branches:
            try:
                rows = labels.branch_rows(net, branch)
            except InputError as error:
                raise InputError(f"outages.{key}: {error}") from None
            if key == "branches" and not closed[rows].any():
                raise InputError(f"outages.branches: branch {branch} is out of service already")
            chosen[rows] = True
        return chosen

    listed = settings.branches
    listed = (() if settings.units else "all") if listed is None else listed
    chosen = closed & ~named(skipped, "skip")
    chosen &= True if listed == "all" else named(listed, "branches")
    islanding = chosen & islanding_branches(net)
    if names := labels.branch_names(net, np.flatnonzero(islanding)):
        if listed != "all":
            raise InputError(f"outages.branches: losing {names[0]} cuts buses off from the slack")
        if (islanding == chosen).all() and not settings.units:
            raise InputError(f"outages: {net.name} is radial, so every outage cuts buses off")
        more = f" and {len(names) - MOST_NAMED} more" if len(names) > MOST_NAMED else ""
        warn(f"outages that island the grid are left out: {', '.join(names[:MOST_NAMED])}{more}")
    return np.flatnonzero(chosen & ~islanding)


def _unit_rows(net: Network, listed: str | Sequence[Any], skipped: Sequence[str]) -> np.ndarray:
    topology = topology_of(net)
    losable = topology.live_generators & ~topology.balancing_generators
    if not listed and not skipped:
        return np.zeros(0, int)
    units = np.array([labels.unit_label(net, row) for row in range(len(net.generators))])

    def named(wanted: Sequence[Any], key: str) -> np.ndarray:
        for label in map(str, wanted):
            if label not in units:
                raise InputError(f"outages.{key}: {net.name} has no unit {label}")
        return np.isin(units, list(map(str, wanted)))

    if listed == "all":
        balancing = ", ".join(units[topology.balancing_generators])
        warn(f"the outage of unit {balancing} is left out, as it takes the balance")
        chosen = losable & ~is_dispatchable_load(net.generators)
    else:
        chosen = named(listed, "units")
    for label in units[chosen & ~losable]:
        raise InputError(f"outages.units: unit {label} takes the balance, or is out of service")
    return np.flatnonzero(chosen & ~named(skipped, "skip"))


class Outages(Limits):
    """Some limits on the intact grid, and the same with emergency bounds after each outage."""

    names: tuple[str, ...] = static()
    opens_branches: bool = static()
    loses_units: bool = static()
    parts: tuple[Limits, ...]
    own: tuple[Limits, ...]
    """A user's. Here they apply after the outages alone."""
    branch: Any
    unit: Any
    """For each outage the row that it takes out, or -1."""
    emergency: dict[str, Any]
    """The settings that widen the limits."""
    is_short: bool = static(default=False)
    """Whether all are solved at once, however large the network."""

    @staticmethod
    def of(
        outages: Sequence[Outage],
        settings: OutageSettings,
        parts: Sequence[Limits],
        own: Sequence[Limits],
    ) -> "Outages":
        names, _, branch, unit = zip(*outages, strict=True)
        return Outages(
            names=names,
            opens_branches=max(branch) >= 0,
            loses_units=max(unit) >= 0,
            parts=tuple(parts),
            own=tuple(own),
            branch=np.array(branch, float),
            unit=np.array(unit, float),
            emergency={
                name: np.array(getattr(settings, name))
                for name in ("rating_factor", *MARGINS.values())
            },
        )

    @property
    def situations(self) -> tuple[str, ...]:
        return tuple(f"after the outage of {name}" for name in self.names)

    def only(self, rows: np.ndarray) -> Self:
        """Some of the outages. They lose their names, so that any as many share a program."""
        names = tuple(map(str, range(len(rows))))
        return self.replace(
            names=names, branch=self.branch[rows], unit=self.unit[rows], is_short=True
        )

    def on(self, solved: Solved) -> Iterator[Limit]:
        yield from limits_on(solved, self.parts)
        count, case = len(self.names), solved.case
        if self.is_short or case.lanes is None or count <= case.lanes:
            limits = self._after(solved, np.arange(count))
        elif case.is_itemised:
            tiles = in_tiles(lambda rows: self._after(solved, rows), count, case.lanes)
            limits = untiled(tiles, count)
        else:

            def worst(rows: Array) -> list[Limit]:
                return [spread(at_its_worst(limit)) for limit in self._after(solved, rows)]

            yield from map(at_its_worst, in_tiles(worst, count, case.lanes))
            return
        for limit in limits:
            named = replace(limit, places=InEach.of(limit.places, self.situations))
            yield jax.tree.map(_beside_places, named)

    def changed(self, changes: Changes) -> Self:
        return self.replace(
            parts=tuple(part.changed(changes) for part in self.parts),
            emergency={n: changes.take(f"outages.{n}", it) for n, it in self.emergency.items()},
        )

    def prepared(self, case: Case) -> Self:
        return self.replace(parts=tuple(part.prepared(case) for part in self.parts))

    def _after(self, intact: Solved, rows: Any) -> list[Limit]:
        """`[outage, ..., place]`, where the dots are the scenarios' axis, if there is one."""
        case, before, net = intact.case, intact.flow, intact.case.skeleton
        shape = (len(rows), *[1] * jnp.ndim(before.converged), -1)
        opened = jnp.asarray(self.branch)[rows].reshape(shape) == np.arange(len(net.branches))
        lost = jnp.asarray(self.unit)[rows].reshape(shape) == np.arange(len(net.generators))
        columns, limits = case.columns._replace(**intact.columns), []
        written = dict(intact.columns)
        if self.opens_branches:
            written["status"] = columns.status * ~opened
        for block, values in intact.controls:
            if isinstance(block, Redispatch):
                written["pg"] = columns.pg + block.changes(values)[rows].reshape(shape)
                limits.append(block.ranges(case, written["pg"], lost, jnp.shape(before.converged)))
        if self.loses_units:
            flow = flow_without_units(net, columns._replace(**written), lost, before.voltage)
        else:
            flow = case.flow(written, before.voltage)

        solved = intact._replace(flow=flow, lost=lost if self.loses_units else None)
        limits += map(self._in_emergency, limits_on(solved, self.parts))
        if self.loses_units:
            limits += map(self._in_emergency, _released_voltages(solved, self.parts))
        limits = [excused(limit, ~flow.converged) for limit in limits if len(limit.places)]
        # No flow tells how to recover from a collapse, but it helps if less is lost.
        carried = (opened * before.mva).sum(-1) + (lost * jnp.abs(before.pg)).sum(-1)
        collapse = jnp.where(flow.converged, -1.0, COLLAPSE + carried / net.base_mva)[..., None]
        limits.append(Limit("voltage collapse", ["the grid"], collapse, upper=0.0))
        return list(map(spread, [*limits, *self._of_the_user(solved)]))

    def _of_the_user(self, solved: Solved) -> list[Limit]:
        """Their functions see one outage at a time, in the shape of the intact flow."""

        def after(row: Array) -> list[Limit]:
            flow = _one_outage(solved.flow, row)
            limits = []
            for limit in limits_on(solved._replace(flow=flow), self.own):
                places = [*limit.places] * (limit.value.size // len(limit.places))
                limits.append(spread(excused(replace(limit, places=places), ~flow.converged.all())))
            return jax.tree.map(jnp.ravel, limits)

        return jax.vmap(after)(jnp.arange(len(solved.flow.converged))) if self.own else []

    def _in_emergency(self, limit: Limit) -> Limit:
        if limit.name in MARGINS:
            margin = self.emergency[MARGINS[limit.name]]
            return replace(limit, lower=limit.lower - margin, upper=limit.upper + margin)
        if limit.name in RATINGS:
            return replace(limit, upper=limit.upper * self.emergency["rating_factor"])
        return limit


def _beside_places(array: Array) -> Array:
    """`[outage, ..., place]` as `[..., outage * place]`."""
    return jnp.moveaxis(array, 0, -2).reshape(*array.shape[1:-1], -1)


def _one_outage(flow: Flow, row: Array) -> Flow:
    depth = flow.converged.ndim
    one = jax.tree.map(lambda a: a[row] if jnp.ndim(a) > depth else a, flow)
    scalars = "converged", "iterations", "_total_power"
    return replace(one, **{name: getattr(flow, name)[row] for name in scalars})


def _released_voltages(solved: Solved, parts: Sequence[Limits]) -> Iterator[Limit]:
    """A bus that has lost its last unit is a load bus, with a load bus's limits."""
    for part in parts:
        if isinstance(part, Tolerating):
            yield from _released_voltages(solved, part.parts)
        elif isinstance(part, Voltages) and part.vmin is not None:
            net = solved.case.skeleton
            rows = np.flatnonzero(topology_of(net).pv)
            free = released_buses(net, solved.lost)[..., rows]
            lower = jnp.where(free, part.vmin[rows], -np.inf)
            upper = jnp.where(free, part.vmax[rows], np.inf)
            places, vm = labels.bus_names(net, rows), solved.flow.vm[..., rows]
            yield Limit("bus voltage", places, vm, lower, upper)


class Redispatch(Block, Value):
    """How far each unit moves after each outage, such as `dP2@6-9`. `Outages` reads it."""

    rows: np.ndarray = static()
    """The units that can move."""
    units: int = static()
    share: Any
    sizes: Any
    space: Space

    @staticmethod
    def of(net: Network, outages: Sequence[Outage], share: float) -> "Redispatch":
        topology, (lower, upper) = topology_of(net), unit_ranges(net, "pg")
        movable = topology.live_generators & ~topology.balancing_generators & (lower < upper)
        rows = np.flatnonzero(movable & ~is_dispatchable_load(net.generators))
        if not rows.size:
            raise InputError(f"outages.redispatch: {net.name} has no unit that can move")
        if len(rows) * len(outages) > MAX_REDISPATCH_CONTROLS:
            raise InputError(
                f"outages.redispatch: {len(rows):,} units after {len(outages):,} outages make over "
                f"{MAX_REDISPATCH_CONTROLS:,} controls: list fewer outages"
            )
        units = [labels.unit_label(net, row) for row in rows.tolist()]
        return Redispatch(
            rows=rows,
            units=len(net.generators),
            share=np.array(share),
            sizes=np.where(upper > 0, upper, -lower)[rows],
            space=_changes([f"dP{unit}@{outage.label}" for outage in outages for unit in units]),
        )

    def only(self, count: int) -> Self:
        """For so many nameless outages."""
        return self.replace(
            space=_changes([f"dP{n}" for n in range(count * len(self.rows))])
        )._ranged()

    def write(self, values: Array, columns: Columns) -> dict[str, Any]:
        return {}

    def sample(self, key: Array, count: int) -> Array:
        """Near the preventive plan: most outages need no redispatch."""
        return 0.5 + (super().sample(key, count) - 0.5) * jnp.linspace(0, 1, count)[:, None] ** 3

    def changes(self, values: Array) -> Array:
        """`[outage, unit]`, in MW."""
        return values.reshape(-1, len(self.rows)) @ (self.rows[:, None] == np.arange(self.units))

    def ranges(self, case: Case, pg: Array, lost: Array, scenarios: tuple[int, ...]) -> Limit:
        net, rows, gone = case.skeleton, self.rows, lost[..., self.rows]
        places = [f"unit {labels.unit_label(net, row)}" for row in rows.tolist()]
        lower = jnp.where(gone, -np.inf, case.numbers["pmin"][rows])
        upper = jnp.where(gone, np.inf, case.numbers["pmax"][rows])
        value = jnp.broadcast_to(pg[..., rows], (len(pg), *scenarios, len(rows)))
        return Limit("unit P", places, value, lower, upper, "MW", net.base_mva)

    def changed(self, changes: Changes) -> Self:
        return self.replace(share=changes.take("outages.redispatch", self.share))

    def prepared(self, case: Case) -> Self:
        return self._ranged()

    def _ranged(self) -> Self:
        every = np.ones(self.space.dimension, bool)
        reach = self.share * self.sizes[np.arange(len(every)) % len(self.rows)]
        return self.replace(space=self.space.with_ranges(every, lower=-reach, upper=reach))


def _changes(names: list[str]) -> Space:
    return Space([Control(name, 0, 0, "MW") for name in names])
