"""What a pandapower net may hold that a `Network` cannot."""

from typing import Any

import numpy as np

from jaxgrid.errors import InputError, warn
from jaxgrid.formats.limits import MAX_BUSES, MAX_PANDAPOWER_INDEX

_INJECTIONS = ("load", "sgen", "gen", "storage", "motor", "ward", "xward", "shunt")
_MODELLED = {"bus", "ext_grid", "line", "trafo", "trafo3w", "impedance", *_INJECTIONS}
_NOT_ELECTRICAL = {"controller", "protection"}
_UNSUPPORTED_OPTIONS = (
    "distributed_slack",
    "consider_line_temperature",
    "tdpf",
    "neglect_open_switch_branches",
    "enforce_p_lims",
)
_IMPEDANCE_ENDS = ("rft_pu", "rtf_pu"), ("xft_pu", "xtf_pu"), ("gf_pu", "gt_pu"), ("bf_pu", "bt_pu")


def refuse_unmodelled(net: Any) -> None:
    if len(net.bus) > MAX_BUSES:
        raise InputError(f"{len(net.bus):,} buses are more than the limit of {MAX_BUSES:,}")
    for name, table in net.items():
        if "in_service" not in getattr(table, "columns", ()) or name.startswith(("_", "res_")):
            continue
        if name in _MODELLED:
            beyond = (table.index < 0) | (table.index > MAX_PANDAPOWER_INDEX)
            _refuse(net, name, beyond, f"an index must be from 0 to {MAX_PANDAPOWER_INDEX:,}")
        elif name not in _NOT_ELECTRICAL:
            _refuse(net, name, _in_service(table), "jaxgrid has no model of this element")
        elif _in_service(table).any():
            warn(f"the net's {name} elements are not run, as in a plain runpp")

    options = net.get("user_pf_options", {})
    for option in filter(options.get, _UNSUPPORTED_OPTIONS):
        raise InputError(f"the net sets the power-flow option {option}, which jaxgrid lacks")
    if options.get("enforce_q_lims"):
        warn("the net's enforce_q_lims has no effect: ask for it with --q-limits or q_limits=True")
    if options.get("voltage_depend_loads", True):
        varying = net.load.filter(regex="^const_[zi]_").astype(float).fillna(0).any(axis=1)
        why = "voltage-dependent loads (const_z, const_i) are not modelled"
        _refuse(net, "load", varying & _in_service(net.load), why)
    for name in ("load", "sgen", "storage"):
        unknown = net[name][["p_mw", "q_mvar", "scaling"]].isna().any(axis=1)
        _refuse(net, name, unknown & _in_service(net[name]), "its power is NaN")
    for one, other in _IMPEDANCE_ENDS:
        if one in net.impedance:
            differs = net.impedance[one].fillna(0) != net.impedance[other].fillna(0)
            why = "an impedance that differs between its directions is not modelled"
            _refuse(net, "impedance", differs & _in_service(net.impedance), why)


def report_unsupplied(net: Any, dead_buses: np.ndarray) -> None:
    cut_off = np.intersect1d(dead_buses, net.bus.index[_in_service(net.bus)])
    for name in _INJECTIONS:
        lost = net[name].index[net[name].bus.isin(cut_off) & _in_service(net[name])]
        if len(lost):
            warn(f"{_named(name, lost)}: on an island with no source, so left out, as runpp does")


def _in_service(table: Any) -> Any:
    return table.in_service.to_numpy(bool)


def _refuse(net: Any, table: str, wrong: Any, why: str) -> None:
    if np.any(wrong):
        raise InputError(f"pandapower {_named(table, net[table].index[np.asarray(wrong)])}: {why}")


def _named(table: str, indices: Any) -> str:
    return f"{table} {', '.join(map(str, indices[:5]))}{', ...' if len(indices) > 5 else ''}"
