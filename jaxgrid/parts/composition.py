"""The one class that evaluates a list of parts, with one batched power flow."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrid.core.arrays import is_traced
from jaxgrid.core.assessment import limits_at
from jaxgrid.core.compiled import Compiled
from jaxgrid.core.errors import InputError, unknown_name
from jaxgrid.core.evaluation import LIMIT_TOLERANCE
from jaxgrid.core.outcome import Limit, Outcome, Rough
from jaxgrid.core.problem import FrozenProblem
from jaxgrid.core.settings import Changes
from jaxgrid.core.space import Space
from jaxgrid.core.value import runs_user_code, static
from jaxgrid.grid import Network, Voltage, power_flow
from jaxgrid.grid.flow import rough_flows
from jaxgrid.grid.model import Columns
from jaxgrid.grid.solve import Shortcuts
from jaxgrid.parts.block import Block, Solved
from jaxgrid.parts.case import Case, has_load_model, with_columns
from jaxgrid.parts.entries import Entries
from jaxgrid.parts.goal import Goal
from jaxgrid.parts.limits import Limits, limits_on
from jaxgrid.parts.outages import Outages, Redispatch
from jaxgrid.parts.samples import Samples
from jaxgrid.parts.scenarios import Scenarios
from jaxgrid.parts.storage import Battery
from jaxgrid.parts.tables import Rows, schedule, worst_outages
from jaxgrid.parts.tiles import (
    at_its_worst,
    at_its_worst_place,
    excused,
    in_tiles,
    overshoot,
    spread,
    untiled,
)


class GridProblem(FrozenProblem):
    """Scenarios and blocks write the case's columns. The goal and the limits read its flow."""

    maximize: bool = static()
    case: Case
    blocks: tuple[Block, ...]
    goal: Goal
    limits: tuple[Limits, ...]
    own_limits: tuple[Limits, ...] = ()
    """A user's, which name their own places."""
    order: np.ndarray = static(default=None)
    """The space's controls, as indices into those of the blocks laid end to end."""
    space: Space = None  # type: ignore[assignment]

    def outcome(self, values: Array, warm: Any = None) -> Outcome:
        return self.outcome_of(self.split(values), warm)

    def outcome_of(self, parts: Sequence[Array], warm: Any = None) -> Outcome:
        """`outcome`, from the controls of each block."""
        warm, leeway = warm if isinstance(warm, Rough) else (warm, None)
        solved, limits, converged = self._solve(parts, warm, leeway)
        warm = solved.flow.voltage if self._starts_warm else None
        if scenarios := self.case.scenarios:
            if scenarios.samples and scenarios.samples.probability is not None:
                excuse = scenarios.samples.excused(_worst_in_each_sample(limits, scenarios))
                limits = [excused(it, excuse.repeat(len(scenarios.hours))) for it in limits]
            limits = [scenarios.at_each(it) if it.value.ndim > 1 else it for it in limits]
        for block, values in solved.controls:
            limits += [limit for limit in block.limits(values) if len(limit.places)]
        return Outcome(
            objective=self.goal.objective(solved),
            terms=self.goal.terms(solved),
            limits=(*limits, *limits_on(solved, self.own_limits)),
            converged=converged.all(),
            warm=warm if leeway is None else Rough(warm, rough_flows(solved.flow).any()),
            jumps=self.goal.jumps(solved),
        )

    def apply(
        self, controls: Mapping[str, float], level: float | None = None, *, step: int | None = None
    ) -> Network:
        """The case with the controls in its tables and, if it solves, the solution too.

        With load levels it is the case at one of them, by default that nearest to 1. With profiles
        it is the case in one step, counted from 0: by default that of the highest load.
        """
        scenarios, values = self.case.scenarios, self.values_of(controls)
        if level is not None and not (scenarios and scenarios.levels):
            raise InputError(f"{self.name} has no load levels to choose from")
        if step is not None and not scenarios:
            raise InputError(f"{self.name} has no profiles, and so no steps to choose from")
        at = scenarios.index(level, step, self.case.columns) if scenarios else ()
        with jax.enable_x64(True):
            columns = jax.device_get(self._columns(self.split(values), self.case))
        net = self.case.network(**{name: c[at] if c.ndim > 1 else c for name, c in columns.items()})
        if not has_load_model(net):  # as negative loads, which every other program knows
            pd, qd = net.buses.pd - net.buses.p_injected, net.buses.qd - net.buses.q_injected
            net = with_columns(net, pd=pd, qd=qd, p_injected=0.0, q_injected=0.0)
        if (flow := power_flow(net)).converged:
            return with_columns(net, vm=flow.vm, va=flow.va, pg=flow.pg, qg=flow.qg)
        return net

    def without_controls(self) -> Network:
        """What `apply` starts from: the case with the study's loads and plants, in one step."""
        case, scenarios = self.case, self.case.scenarios
        buses, columns = replace(case.network().buses, type=self.network.buses.type), {}
        if scenarios and not scenarios.levels:
            at = scenarios.index(None, None, case.columns)
            columns = {name: column[at] for name, column in case.in_scenarios().items()}
        return with_columns(replace(self.network, buses=buses), **columns)

    def tables(self, ranked: np.ndarray) -> dict[str, Rows]:
        """The best plan's batteries, its worst outages, and how it fares on other samples."""
        found, controls = {}, zip(self.blocks, self.split(ranked[0]), strict=True)
        if batteries := [(block, own) for block, own in controls if isinstance(block, Battery)]:
            found["Schedule"] = schedule(batteries)
        if self.outages:
            found["Worst outages"] = worst_outages(limits_at(self, ranked[0]), self.outages)
        if (scenarios := self.case.scenarios) and scenarios.samples:
            found["Samples"] = [
                self._on_samples("optimised on", scenarios.samples, ranked[0]),
                self._on_samples("fresh", scenarios.samples.fresh(), ranked[0]),
            ]
        return found

    @property
    def base_case(self) -> "GridProblem":
        """The case as given, with this problem's terms, but no controls and no limits."""
        case = self.case
        if given := case.given:  # an optimal power flow changes which buses hold their voltage
            buses = replace(case.skeleton.buses, type=given.buses.type)
            units = replace(case.skeleton.generators, holds_voltage=given.generators.holds_voltage)
            case = case.replace(skeleton=replace(case.skeleton, buses=buses, generators=units))
        none = np.zeros(0, int)
        return GridProblem(
            maximize=self.maximize,
            criteria=self.criteria,
            case=case,
            blocks=(),
            goal=self.goal,
            limits=(),
            order=none,
        )

    @property
    def outages(self) -> Outages | None:
        return next((part for part in self.limits if isinstance(part, Outages)), None)

    @property
    def operating_points(self) -> int:  # type: ignore[override]
        scenarios = self.case.scenarios
        # Load levels are few, and their studies' batches were fitted with them.
        count = scenarios.count if scenarios and not scenarios.levels else 1
        return count * (1 + len(self.outages.names) if self.outages else 1)

    def with_outages(self, rows: np.ndarray | None) -> Self:
        """The problem with only these of its outages, or with none."""
        outages, blocks = self.outages, self.blocks
        assert outages is not None
        if isinstance(last := blocks[-1], Redispatch):
            blocks = blocks[:-1] if rows is None else (*blocks[:-1], last.only(len(rows)))
        limits = outages.parts if rows is None else (outages.only(rows),)
        return self.replace(blocks=blocks, limits=limits).joined()

    @property
    def itemised(self) -> Self:
        outages, lanes = len(self.outages.names) if self.outages else 0, self.case.lanes
        if self._tile is None and (lanes is None or outages <= lanes):
            return self
        return self.replace(case=self.case.replace(is_itemised=True))

    @cached_property
    def network(self) -> Network:  # type: ignore[override]
        if self.case.given is None and is_traced(self.case):
            raise InputError("a problem has no network while its numbers are traced")
        return self.case.given or self.case.network()

    def decode(self, x: Array) -> Array:
        return self._by_block(lambda block, x: block.decode(x), x)

    def encode(self, values: Array) -> Array:
        return self._by_block(lambda block, values: block.encode(values), values)

    def arranged(self, values: Array) -> Array:
        return self._by_block(lambda block, values: block.arranged(values), values)

    def sample(self, key: Array, count: int) -> Array:
        keys = jax.random.split(key, len(self.blocks)) if len(self.blocks) > 1 else [key]
        return self.join(b.sample(k, count) for b, k in zip(self.blocks, keys, strict=True))

    def warm_start(self) -> Voltage | None:
        if not self._starts_warm:
            return None
        axis = (self.case.scenarios.count,) if self.case.scenarios else ()
        start = self.case.start(self._columns(self.split(jnp.asarray(self.space.lower)), self.case))
        return jax.tree.map(lambda a: jnp.broadcast_to(a, axis + a.shape), start)

    @property
    def takes_leeway(self) -> bool:
        """From a cold start, the error would not shrink as a swarm closes in."""
        return self._starts_warm and not runs_user_code(self)

    def neighbours(self, x: Array) -> Array:
        """The moves of each block, with the other blocks left as they are."""
        parts, moves = self.split(x), []
        for index, block in enumerate(self.blocks):
            own = block.neighbours(parts[index])
            others = [jnp.broadcast_to(part, (len(own), len(part))) for part in parts]
            moves.append(self.join([*others[:index], own, *others[index + 1 :]]))
        return jnp.concatenate(moves)

    def has_own_moves(self) -> np.ndarray:
        own = [type(block).neighbours is not Block.neighbours for block in self.blocks]
        return np.repeat(own, [block.space.dimension for block in self.blocks])[self.order]

    def values_of(self, controls: Mapping[str, float]) -> np.ndarray:
        parts = zip(self.blocks, self.split(super().values_of(controls)), strict=True)
        return np.concatenate([block.checked(values) for block, values in parts])[self.order]

    def split(self, vector: Any) -> list[Any]:
        """Each block's part of a vector of controls."""
        ends = np.cumsum([block.space.dimension for block in self.blocks]).tolist()
        if self._is_interleaved:
            vector = vector[..., np.argsort(self.order)]
        return [vector[..., start:end] for start, end in zip([0, *ends], ends, strict=False)]

    def join(self, parts: Iterable[Any]) -> Array:
        vector = jnp.concatenate(list(parts), axis=-1)
        return vector[..., self.order] if self._is_interleaved else vector

    def changed(self, changes: Changes) -> Self:
        case = self.case.changed(changes)
        problem = self._with_parts(lambda part: part.changed(changes)).replace(case=case).prepared()
        if not is_traced((self.goal, problem.goal)) and self.unit == self.goal.unit():
            problem = problem.replace(unit=problem.goal.unit(list(self.goal.weights)))
        if columns := changes.given.keys() & set(Columns._fields):
            # Other columns than the loads decide a study's default controls and their ranges.
            study = self.study if columns <= {"pd", "qd"} else None
            problem = problem.replace(study=study and study | {"case": None})
        return problem

    def prepared(self) -> Self:
        """The problem with all that follows from its numbers: the parts' own, and the space."""
        return self._with_parts(lambda part: part.prepared(self.case)).joined()

    def joined(self) -> Self:
        """The problem with the space of its blocks."""
        scenarios = np.concatenate([block.scenario_of_controls() for block in self.blocks])
        order = np.argsort(scenarios, kind="stable")
        return self.replace(order=order, space=Space.joined([b.space for b in self.blocks], order))

    def _solve(
        self, parts: Sequence[Array], warm: Any = None, leeway: Any = None
    ) -> tuple[Solved, list[Limit], Array]:
        """The flows, their limits, and whether each converged. Of tiles, the terms are kept."""
        controls, scenarios = list(zip(self.blocks, parts, strict=True)), self.case.scenarios
        shortcuts = None if leeway is None else self._shortcuts(leeway)

        def solve(case: Case) -> tuple[Solved, list[Limit], Array]:
            columns = self._columns(parts, case)
            solved = Solved(case.flow(columns, warm, shortcuts), case, controls, columns)
            return solved, limits_on(solved, self.limits), solved.flow.converged

        if scenarios is None or self._tile is None:
            return solve(self.case)
        # To excuse the worst samples, each one's worst place must be known.
        by_scenario = scenarios.samples and scenarios.samples.probability is not None

        def in_tile(chosen: Array) -> tuple[Any, ...]:
            tile = self.case.replace(scenarios=scenarios.replace(chosen=chosen))
            solved, limits, converged = solve(tile)
            if not self.case.is_itemised:
                limits = list(map(at_its_worst_place if by_scenario else at_its_worst, limits))
            return self.goal.measured(solved), list(map(spread, limits)), converged

        terms, limits, converged = in_tiles(in_tile, scenarios.count, self._tile)
        if self.case.is_itemised or by_scenario:
            limits = untiled(limits, scenarios.count)
        measured = {
            n: untiled(t, scenarios.count) if t.ndim > 1 else t[0] for n, t in terms.items()
        }
        solved = Solved(None, self.case, controls, measured=measured)  # type: ignore[arg-type]
        return solved, limits, untiled(converged, scenarios.count)

    def _shortcuts(self, leeway: Array) -> Shortcuts:
        tapped = [row for it in self.blocks if isinstance(it, Entries) for row in it.rows_of("tap")]
        return Shortcuts(leeway, self.case.numbers["tap"], np.array(tapped, int))

    def _on_samples(self, title: str, samples: Samples, values: np.ndarray) -> dict[str, Any]:
        assert self.case.scenarios is not None
        # Any probability keeps the samples' limits apart.
        scenarios = self.case.scenarios.replace(samples=samples.replace(probability=np.ones(())))
        case = self.case.replace(scenarios=scenarios)
        problem = self._with_parts(lambda part: part.prepared(case)).replace(case=case)
        objective, held = Compiled(_objective_and_share_held, problem)(values)
        names = [criterion.name for criterion in self.criteria] or ["objective"]
        figures = dict(zip(names, objective.ravel().tolist(), strict=True))
        figures["within all limits (%)"] = 100 * float(held)
        return {"samples": title, "count": samples.count, **figures}

    def _columns(self, parts: Sequence[Array], case: Case) -> dict[str, Any]:
        """The columns that differ from the case's. This alone writes controls into a network."""
        columns = case.in_scenarios()
        for block, values in zip(self.blocks, parts, strict=True):
            block = block.at(case.scenarios) if case.scenarios else block
            written = block.write(values, case.columns._replace(**columns))
            for name in written.keys() - set(Columns._fields):
                raise unknown_name("column", name, Columns._fields)
            columns |= written
        return columns

    def _with_parts(self, change: Callable[[Any], Any]) -> Self:
        blocks, limits = tuple(map(change, self.blocks)), tuple(map(change, self.limits))
        return self.replace(blocks=blocks, goal=change(self.goal), limits=limits)

    def _by_block(self, method: Callable[[Block, Array], Array], vector: Any) -> Array:
        if jnp.ndim(vector := jnp.asarray(vector, float)) > 1:
            return jax.vmap(lambda one: self._by_block(method, one))(vector)
        return self.join(map(method, self.blocks, self.split(vector)))

    @property
    def _is_interleaved(self) -> bool:
        return bool((np.diff(self.order) < 0).any())

    @property
    def _starts_warm(self) -> bool:
        """A cold start lets candidates that differ in their injections alone share a Jacobian."""
        return self._tile is None and all(block.is_gradual for block in self.blocks)

    @property
    def _tile(self) -> int | None:
        """How many scenarios are solved at once, if not all. Each brings its outages."""
        scenarios, lanes, outages = self.case.scenarios, self.case.lanes, self.outages
        if scenarios is None or lanes is None:
            return None
        lanes = max(1, lanes // len(outages.names)) if outages and not outages.is_short else lanes
        return lanes if scenarios.count > lanes else None


def _worst_in_each_sample(limits: Sequence[Limit], scenarios: Scenarios) -> Array:
    worst = [overshoot(limit).reshape(scenarios.sample_count, -1).max(1) for limit in limits]
    return jnp.stack([jnp.full(scenarios.sample_count, -1.0), *worst]).max(0)


def _objective_and_share_held(problem: GridProblem, values: Array) -> tuple[Array, Array]:
    solved, limits, converged = problem._solve(problem.split(values))
    scenarios = problem.case.scenarios
    assert scenarios is not None
    held = _worst_in_each_sample(limits, scenarios) <= LIMIT_TOLERANCE
    held &= scenarios.by_sample(converged).all(1)
    return problem.goal.objective(solved).value, held.mean(dtype=float)
