"""A pandapower net as a `Network` whose bus numbers are the net's indices."""

import copy
import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxgrid.errors import InputError
from jaxgrid.formats.pandapower import checks
from jaxgrid.formats.pandapower.branches import convert_branches, start_angles
from jaxgrid.formats.pandapower.generators import convert_costs, convert_generators
from jaxgrid.formats.pypower import COLUMNS
from jaxgrid.formats.text import read_text
from jaxgrid.grid.network import Buses, BusType, Network

_VMIN, _VMAX = 0.9, 1.1  # where the net gives none
_PASSED_OPTIONS = ("trafo_model", "calculate_voltage_angles", "switch_rx_ratio")


def read_json(path: Path) -> Network:
    text = read_text(path)
    if not re.search(r'"pandapowerNet"|"bus"\s*:\s*\{\s*"_module"', text):
        raise InputError(f"{path} is not a net saved by pandapower's to_json")
    try:
        import pandapower
    except ImportError:
        raise InputError(
            f"reading {path} needs pandapower: pip install 'jaxgrid[pandapower]'"
        ) from None
    try:
        with warnings.catch_warnings(action="ignore"):
            net = pandapower.from_json_string(text, convert=True)
    except Exception as error:  # pandapower passes on whatever its parsers raise
        raise InputError(f"pandapower cannot read {path}: {error!s:.200}") from None
    return from_pandapower(net, path.stem)


def from_pandapower(net: Any, name: str | None = None) -> Network:
    """The net is left untouched."""
    try:
        checks.refuse_unmodelled(net)
        return _network(converted(net), name or net.name or "pandapower net")
    except InputError:
        raise
    except Exception as error:  # a malformed table fails anywhere in pandas or pandapower
        raise InputError(f"pandapower cannot convert this net: {error!r:.200}") from error


def converted(net: Any) -> Any:
    """A copy of the net that holds the converter's matrices and look-up tables."""
    from pandapower.converter.pypower.to_ppc import to_ppc
    from pandapower.pd2ppc import _pd2ppc

    net = copy.deepcopy(net)
    options = {key: value for key, value in net.user_pf_options.items() if key in _PASSED_OPTIONS}
    with warnings.catch_warnings(action="ignore"):
        to_ppc(net, init="flat", mode="pf", **options)
        # to_ppc has set the options, but its result lacks what is out of service.
        net["_ppc"], _ = _pd2ppc(net)
    return net


def _network(net: Any, name: str) -> Network:
    matrix = net._ppc["bus"]
    own = net.bus.index.to_numpy()
    own_rows = net._pd2ppc_lookups["bus"][own]

    # The converter fuses buses that closed switches join. One of them, a generator's if there
    # is one, stands for the group, and the others hang from it with nothing on them.
    numbers = np.full(len(matrix), -1)
    has_unit = np.isin(own, [*net.ext_grid.bus, *net.gen.bus])
    preferred = np.argsort(~has_unit, kind="stable")
    rows, first = np.unique(own_rows[preferred], return_index=True)
    numbers[rows] = own[preferred][first]
    is_fused = numbers[own_rows] != own

    inner_rows = _inner_rows(net)
    numbers[inner_rows] = own.max() + 1 + np.arange(len(inner_rows))
    branches, open_ends = convert_branches(net, numbers, fused=own[is_fused])

    order = np.concatenate([own_rows, inner_rows])
    columns = dict(zip(COLUMNS["bus"], matrix[order].T, strict=False))
    columns["number"] = np.concatenate([own, numbers[inner_rows]])
    columns["gs"] += open_ends[order].real
    columns["bs"] += open_ends[order].imag
    hanging = np.flatnonzero(is_fused & (columns["type"][: len(own)] != BusType.ISOLATED))
    columns["type"][hanging] = BusType.PQ
    for quantity in ("pd", "qd", "gs", "bs"):
        columns[quantity][np.flatnonzero(is_fused)] = 0
    for limit, column, default in ("vmin", "min_vm_pu", _VMIN), ("vmax", "max_vm_pu", _VMAX):
        given = net.bus.reindex(index=columns["number"], columns=[column])[column].to_numpy(float)
        columns[limit] = np.where((given > 0) & (given < 2), given, default)

    buses = Buses(**columns)
    checks.report_unsupplied(net, buses.number[buses.type == BusType.ISOLATED])
    generators = convert_generators(net, numbers)
    network = Network(name, net.sn_mva, buses, generators, branches, convert_costs(net))
    return replace(network, buses=replace(buses, va=start_angles(network)))


def _inner_rows(net: Any) -> np.ndarray:
    """The star points of three-winding transformers, and the sources inside extended wards."""
    inner = net._pd2ppc_lookups["aux"]
    buses = [bus for table in ("trafo3w", "xward") for bus in inner.get(table, ())]
    return net._pd2ppc_lookups["bus"][np.array(buses, int)]
