import warnings
from dataclasses import fields
from types import SimpleNamespace

import numpy as np
from pypower.api import ppoption, runpf

from jaxgrid.formats import load_case, to_pypower

FEEDER = load_case("case33bw")
OHMS = 12.66**2 / FEEDER.base_mva


def solve(net):
    """PYPOWER's flow: an independent solver, with nothing to compile."""
    with warnings.catch_warnings(action="ignore"):
        case, converged = runpf(to_pypower(net), ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-9))
    assert converged
    loss = case["branch"][:, [13, 15]].sum()
    return SimpleNamespace(loss=loss, vm=case["bus"][:, 7], va=case["bus"][:, 8])


def assert_same(net, other):
    assert net.base_mva == other.base_mva
    np.testing.assert_array_equal(net.gencost, other.gencost)
    for name in ("buses", "generators", "branches"):
        table, other_table = getattr(net, name), getattr(other, name)
        for field in fields(table):
            columns = getattr(table, field.name), getattr(other_table, field.name)
            np.testing.assert_array_equal(*columns, err_msg=field.name)


def feeder_rows(ties=False):
    """The 33-bus feeder as from, to, R and X in ohms, and the receiving bus's kW and kvar."""
    lines, buses = FEEDER.branches, FEEDER.buses
    rows = []
    for row in range(37 if ties else 32):
        start, end = int(lines.from_bus[row]), int(lines.to_bus[row])
        impedance = [round(float(z[row]) * OHMS, 4) for z in (lines.r, lines.x)]
        load = [round(s[end - 1] * 1000) if row < 32 else "" for s in (buses.pd, buses.qd)]
        rows.append([start, end, *impedance, *load])
    return rows


def as_text(rows, delimiter=","):
    lines = (row if isinstance(row, str) else delimiter.join(map(str, row)) for row in rows)
    return "\n".join(lines) + "\n"
