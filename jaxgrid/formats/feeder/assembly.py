"""A `Network` from a feeder's tables."""

from pathlib import Path

import numpy as np

from jaxgrid.errors import InputError, warn
from jaxgrid.formats.feeder.labels import bus_numbers, closed_lines
from jaxgrid.formats.feeder.scales import Scales
from jaxgrid.formats.feeder.sources import LOAD_COLUMNS, gather, has_loads, holds_ties
from jaxgrid.formats.feeder.topology import Graph, find_source, stated_sources
from jaxgrid.formats.limits import MAX_BUSES
from jaxgrid.formats.options import TableOptions
from jaxgrid.formats.tables import InputTable
from jaxgrid.grid.network import Branches, Buses, BusType, Generators, Network

_VMIN, _VMAX = 0.9, 1.1


def read_feeder(path: Path, options: TableOptions) -> Network:
    lines, load_tables = gather(path, options)
    scales = Scales.of(options, lines + load_tables)
    ends = [np.concatenate([bus_numbers(t, end) for t in lines]) for end in ("from", "to")]
    numbers, rows = np.unique(ends, return_inverse=True)
    if len(numbers) > MAX_BUSES:
        raise InputError(f"{path}: {len(numbers):,} buses are more than the limit of {MAX_BUSES:,}")
    graph = Graph(str(path), numbers, *rows.reshape(2, -1))
    impedance = np.concatenate([_impedances(table, scales) for table in lines])
    _refuse_lines(lines, graph.start == graph.end, "the line joins a bus to itself")
    closed = _closed(lines, graph, loads_in_lines=not load_tables)
    _refuse_lines(
        lines, closed & (impedance == 0), "the line has zero impedance; give it a small X"
    )

    live = graph.only(closed)
    load = _loads_by_bus(load_tables, numbers, scales) if load_tables else None
    if options.source_bus:
        sources = stated_sources(live, options.source_bus)
    else:
        sources = np.array([find_source(live, None if load is None else load != 0)])
    if load is None:
        load = _loads_of_receiving_buses(lines, graph, closed, sources, scales)

    is_source = np.isin(np.arange(len(numbers)), sources)
    buses = Buses(
        number=numbers,
        type=np.where(is_source, BusType.SLACK, BusType.PQ),
        pd=load.real,
        qd=load.imag,
        **_constants(base_kv=scales.base_kv or 0, vmin=_VMIN, vmax=_VMAX),
        **_constants(gs=0, bs=0, area=1, zone=1, vm=1, va=0),
    )
    generators = Generators(
        bus=numbers[sources],
        **_constants(pg=0, qg=0, vg=1, mbase=scales.base_mva, status=1),
        **_constants(pmin=-np.inf, pmax=np.inf, qmin=-np.inf, qmax=np.inf),
    )
    branches = Branches(
        from_bus=ends[0],
        to_bus=ends[1],
        r=impedance.real,
        x=impedance.imag,
        rate_a=np.concatenate([scales.ratings(table) for table in lines]),
        status=closed,
        **_constants(b=0, g=0, rate_b=0, rate_c=0, tap=0, shift=0, angmin=-360, angmax=360),
    )
    return Network(path.stem, scales.base_mva, buses, generators, branches)


def _constants(**columns: float) -> dict[str, np.ndarray]:
    return {name: np.array(value) for name, value in columns.items()}


def _impedances(table: InputTable, scales: Scales) -> np.ndarray:
    resistance = scales.impedance(table, "r")
    table.refuse(resistance < 0, "the resistance is negative")
    return resistance + 1j * scales.impedance(table, "x")


def _closed(lines: list[InputTable], graph: Graph, loads_in_lines: bool) -> np.ndarray:
    stated = [closed_lines(table) for table in lines]
    closed = np.concatenate(
        [
            np.full(len(table), not holds_ties(table, lines)) if states is None else states
            for table, states in zip(lines, stated, strict=True)
        ]
    )
    loops = graph.only(closed).loops()
    if not loops or any(states is not None for states in stated):
        return closed
    advice = "a status column (1 or 0) says which lines are closed"
    if loads_in_lines:
        feeding = closed & np.concatenate([table.filled(*LOAD_COLUMNS) for table in lines])
        if graph.only(feeding).loops() == 0 and graph.only(feeding).parts().max() == 0:
            warn(f"{graph.name}: took the {loops} lines with empty loads as open ties; {advice}")
            return feeding
    warn(f"{graph.name}: the lines form {loops} loop(s) and are all taken as closed; {advice}")
    return closed


def _loads_by_bus(tables: list[InputTable], numbers: np.ndarray, scales: Scales) -> np.ndarray:
    load, seen = np.zeros(len(numbers), complex), np.zeros(len(numbers), int)
    for whole in tables:
        table = whole.only(whole.filled(*LOAD_COLUMNS))
        buses = bus_numbers(table, "bus")
        table.refuse(~np.isin(buses, numbers), "no line reaches the bus of this load")
        rows = np.searchsorted(numbers, buses)
        np.add.at(load, rows, scales.loads(table))
        np.add.at(seen, rows, 1)
    if seen.max() > 1:
        warn(f"{tables[0].sheet}: added up the several loads at bus {numbers[seen.argmax()]}")
    return load


def _loads_of_receiving_buses(
    lines: list[InputTable], graph: Graph, closed: np.ndarray, sources: np.ndarray, scales: Scales
) -> np.ndarray:
    """In a radial feeder the receiving bus is the far one, whichever way the line is written."""
    filled = [table.filled(*LOAD_COLUMNS) for table in lines]
    loads = np.zeros(len(closed), complex)
    loads[np.concatenate(filled)] = np.concatenate(
        [scales.loads(t.only(keep)) for t, keep in zip(lines, filled, strict=True) if has_loads(t)]
    )
    _refuse_lines(
        lines, ~closed & (loads != 0), "an open line has a load; list loads by bus instead"
    )

    live, receiving = graph.only(closed), graph.end
    if live.loops() == 0 and len(set(live.parts()[sources])) == len(sources):
        depth = live.depths(sources)
        receiving = np.where(depth[graph.start] > depth[graph.end], graph.start, graph.end)
    loaded = np.flatnonzero(loads)
    if turned := np.count_nonzero(receiving[loaded] != graph.end[loaded]):
        warn(
            f"{graph.name}: {turned} line(s) point at the substation; their loads go to the far end"
        )
    repeated = np.zeros(len(loads), bool)
    repeated[np.delete(loaded, np.unique(receiving[loaded], return_index=True)[1])] = True
    _refuse_lines(lines, repeated, "an earlier line already gives the load of this receiving bus")

    load = np.zeros(len(graph.numbers), complex)
    load[receiving[loaded]] = loads[loaded]
    return load


def _refuse_lines(lines: list[InputTable], wrong: np.ndarray, why: str) -> None:
    starts = np.cumsum([len(table) for table in lines])[:-1]
    for table, rows in zip(lines, np.split(wrong, starts), strict=True):
        table.refuse(rows, why)
