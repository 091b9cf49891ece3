"""The fuel cost of a solved flow, from the case's cost table and a study's own curves."""

from collections.abc import Sequence
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrid.errors import InputError
from jaxgrid.grid import Flow, find_roles
from jaxgrid.grid.network import Network
from jaxgrid.problems.costs import CostCurves, Curve, Piece, gencost_curves
from jaxgrid.problems.outcome import Objective
from jaxgrid.problems.transmission.places import unit_label, unit_row
from jaxgrid.problems.transmission.settings import UnitCost

FREE: Curve = (Piece(0.0, 0.0, (0.0,)),)


@dataclass(frozen=True)
class FuelCost:
    active: CostCurves
    reactive: CostCurves | None

    @staticmethod
    def of(net: Network, replacements: Sequence[UnitCost], required: bool) -> "FuelCost | None":
        """None if a running unit has no curve and the cost is not `required`."""
        curves = dict(enumerate(gencost_curves(net))) | _own_curves(net, replacements)
        live = find_roles(net).live_generators
        if unpriced := [row for row in np.flatnonzero(live).tolist() if row not in curves]:
            if not required:
                return None
            raise InputError(
                f"{net.name} has no cost for generator {unit_label(net, unpriced[0])}: add "
                "mpc.gencost, give `costs`, or choose another objective (--set objective=loss_mw)"
            )
        reactive = dict(enumerate(gencost_curves(net, reactive=True)))
        return FuelCost(_running(curves, live), _running(reactive, live) if reactive else None)

    def objective(self, flow: Flow) -> Objective:
        cost = self.active.objective(jnp.asarray(flow.pg))
        return cost + self.reactive.objective(jnp.asarray(flow.qg)) if self.reactive else cost

    def jumps(self, flow: Flow) -> Array | None:
        distance = self.active.jumps(jnp.asarray(flow.pg))
        return None if distance is None else distance / flow.network.base_mva


def _running(curves: dict[int, Curve], live: np.ndarray) -> CostCurves:
    """A unit that is off costs nothing, not even its constant term."""
    return CostCurves([curves[row] if on else FREE for row, on in enumerate(live)])


def _own_curves(net: Network, costs: Sequence[UnitCost]) -> dict[int, Curve]:
    curves = {}
    for cost in costs:
        row = unit_row(net, cost.bus, cost.unit)
        if row in curves:
            raise InputError(f"costs: generator {unit_label(net, row)} is given two curves")
        pmin, pmax = net.generators.pmin[row], net.generators.pmax[row]
        curves[row] = tuple(
            Piece(
                pmin if piece.from_mw is None else piece.from_mw,
                pmax if piece.to_mw is None else piece.to_mw,
                (piece.a, piece.b, piece.c),
                piece.e,
                piece.f,
            )
            for piece in cost.pieces
        )
        lower, upper = curves[row][0].lower, curves[row][-1].upper
        if lower > pmin or upper < pmax:
            raise InputError(
                f"costs: the pieces of generator {unit_label(net, row)} cover {lower:g} to "
                f"{upper:g} MW, but it runs from {pmin:g} to {pmax:g} MW"
            )
    return curves
