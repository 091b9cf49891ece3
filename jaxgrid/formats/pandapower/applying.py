"""Carrying a study's result back to the pandapower net that it came from."""

import copy
import warnings
from typing import Any

import numpy as np

from jaxgrid.errors import InputError
from jaxgrid.formats.pandapower.branches import rows_of
from jaxgrid.formats.pandapower.conversion import converted, from_pandapower
from jaxgrid.formats.pandapower.generators import elements
from jaxgrid.grid.network import Network

_NAME = "jaxgrid"
_FIXED_COLUMNS = {
    "buses": ("number",),
    "generators": ("bus", "status"),
    "branches": ("from_bus", "to_bus", "r", "x", "b", "g", "shift"),
}


def apply_to_pandapower(net: Any, changed: Network) -> Any:
    """A copy of `net` with all that differs in `changed`, such as `problem.apply(controls)`.

    New injections become sgens and shunts named "jaxgrid"; set-points, taps and switches are
    changed in place. The copy's result tables are empty until `runpp` fills them.
    """
    if type(net).__name__ != "pandapowerNet" or not isinstance(changed, Network):
        raise InputError("apply_to_pandapower takes a pandapower net, then a Network")
    from pandapower.toolbox import clear_result_tables

    with warnings.catch_warnings(action="ignore"):  # given when the net was loaded
        base = from_pandapower(net)
    for table, names in _FIXED_COLUMNS.items():
        for name in names:
            old, new = (getattr(getattr(network, table), name) for network in (base, changed))
            if old.shape != new.shape or not np.allclose(old, new, rtol=1e-12, atol=0):
                raise InputError(f"{changed.name} differs from this net in {table}.{name}")

    result, layout = copy.deepcopy(net), converted(net)
    _add_injections(result, base, changed)
    _set_generators(result, elements(layout), base, changed)
    _set_branches(result, layout, base, changed)
    clear_result_tables(result)
    return result


def _add_injections(net: Any, base: Network, changed: Network) -> None:
    import pandapower

    old, new = base.buses, changed.buses
    relief = (old.pd - new.pd) + 1j * (old.qd - new.qd)
    shunt = (new.gs - old.gs) - 1j * (new.bs - old.bs)
    for row in np.flatnonzero((relief != 0) | (shunt != 0)):
        bus = int(old.number[row])
        if bus not in net.bus.index:
            raise InputError(f"bus {bus} is inside a trafo3w or xward, and can take no element")
        if relief[row]:
            pandapower.create_sgen(net, bus, relief[row].real, relief[row].imag, name=_NAME)
        if shunt[row]:
            pandapower.create_shunt(net, bus, shunt[row].imag, shunt[row].real, name=_NAME)


def _set_generators(
    net: Any, units: list[tuple[str, int]], base: Network, changed: Network
) -> None:
    for row, (table, index) in enumerate(units):
        net[table].loc[index, "vm_pu"] = changed.generators.vg[row]
        if table == "gen" and changed.generators.pg[row] != base.generators.pg[row]:
            net.gen.loc[index, ["p_mw", "scaling"]] = changed.generators.pg[row], 1.0


def _set_branches(net: Any, layout: Any, base: Network, changed: Network) -> None:
    old, new = base.branches, changed.branches
    owners = {
        row: (table, index)
        for table in ("line", "trafo", "impedance")
        for row, index in zip(rows_of(layout, table), net[table].index, strict=True)
    }
    for row in np.flatnonzero((old.status != new.status) | (old.tap != new.tap)):
        table, index = owners.get(row, ("", 0))
        if not table or (old.tap[row] != new.tap[row] and table != "trafo"):
            ends = f"{old.from_bus[row]}-{old.to_bus[row]}"
            raise InputError(f"the change to branch {ends} has no counterpart in a line or trafo")
        if old.status[row] != new.status[row]:
            _switch(net, table, index, bool(new.status[row]))
        if old.tap[row] != new.tap[row]:
            _scale_ratio(net.trafo, index, (new.tap[row] or 1) / old.tap[row])


def _switch(net: Any, table: str, index: int, closed: bool) -> None:
    """Open a branch at both ends: by its switches if it has two, else by taking it out."""
    its_own = (net.switch.et == table[0]) & (net.switch.element == index)
    net.switch.loc[its_own, "closed"] = closed
    net[table].loc[index, "in_service"] = closed or net.switch.bus[its_own].nunique() == 2


def _scale_ratio(trafos: Any, index: int, factor: float) -> None:
    trafo = trafos.loc[index].dropna()
    is_plain = trafo.get("tap_changer_type") == "Ratio" and not trafo.get("tap_step_degree")
    is_plain = is_plain and not trafo.get("tap_dependency_table") and "tap_pos" in trafo
    if is_plain and trafo.get("tap_side") == "hv" and trafo.get("tap_step_percent"):
        step = trafo.tap_step_percent / 100
        ratio = factor * (1 + (trafo.tap_pos - trafo.tap_neutral) * step)
        trafos["tap_pos"] = trafos.tap_pos.astype(float)
        trafos.loc[index, "tap_pos"] = round(trafo.tap_neutral + (ratio - 1) / step, 10)
    else:  # a tap on the low side would also rescale the impedance, unlike the study's
        trafos.loc[index, "vn_hv_kv"] *= factor
