"""`power_flow`: from the user's columns to the kernel and back."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jax.typing import ArrayLike

from jaxgrid.core.arrays import is_traced, namespace
from jaxgrid.core.compiled import present_use
from jaxgrid.core.errors import InputError
from jaxgrid.grid.batching import aligned_copy, over_batch
from jaxgrid.grid.flow import Flow, Voltage
from jaxgrid.grid.model import Columns, Model, model_of
from jaxgrid.grid.network import BusType, Network
from jaxgrid.grid.start import starting_voltage
from jaxgrid_kernels.powerflow.equations import Case
from jaxgrid_kernels.powerflow.implicit import solve
from jaxgrid_kernels.powerflow.newton import Solution, Tolerance
from jaxgrid_kernels.powerflow.phasor import Phasor
from jaxgrid_kernels.powerflow.reactive_limits import ReactiveLimits, solve_within_limits
from jaxgrid_kernels.powerflow.segments import total
from jaxgrid_kernels.powerflow.structure import Structure

Q_LIMIT_MARGIN = 5e-6
"""MVAr, as in MATPOWER."""
TOLERANCE = 1e-8
FLOAT32_TOLERANCE = 1e-4


class Shortcuts(NamedTuple):
    leeway: Any
    """The flow may be rough: see `Tolerance`."""
    tap: Any
    tapped: np.ndarray
    """The ratios that all candidates share, and the only rows in which theirs differ."""


def power_flow(
    net: Network,
    *,
    pd: ArrayLike | None = None,
    qd: ArrayLike | None = None,
    pg: ArrayLike | None = None,
    qg: ArrayLike | None = None,
    vg: ArrayLike | None = None,
    tap: ArrayLike | None = None,
    shunt: ArrayLike | None = None,
    status: ArrayLike | None = None,
    p_injected: ArrayLike | None = None,
    q_injected: ArrayLike | None = None,
    reactance: ArrayLike | None = None,
    phase_shift: ArrayLike | None = None,
    start: Flow | Voltage | None = None,
    tol: float = TOLERANCE,
    q_limits: bool = False,
) -> Flow:
    """Solve the AC power flow for one set of values, or for a batch of them.

    Each array replaces a whole column of the network, in its row order and units. Leading axes are
    batch axes, and broadcast against each other. Concrete inputs give float64 NumPy arrays; the
    function also works under `jit`, `vmap` and `grad`.

    Args:
        net: What `load_case` returns.
        pd: `[..., buses]`: the load in MW.
        qd: `[..., buses]`: the load in MVAr.
        pg: `[..., generators]`: MW.
        qg: `[..., generators]`: MVAr, used at PQ buses only.
        vg: `[..., generators]`: the voltage set-point in p.u.
        tap: `[..., branches]`: the turns ratio; 0 acts as 1.
        shunt: `[..., buses]`: MVAr supplied at 1 p.u.
        status: `[..., branches]`: whether each is closed.
        p_injected: `[..., buses]`: MW fed in at any voltage, where the loads depend on theirs.
        q_injected: `[..., buses]`: MVAr, likewise.
        reactance: `[..., branches]`: the series reactance in p.u.
        phase_shift: `[..., branches]`: the angle at the from end, in degrees.
        start: The voltages to start from; by default those stored in the case, if they are
            plausible.
        tol: The largest power mismatch to accept, in p.u.
        q_limits: Pin a PV bus at its generators' reactive limit once it passes it. A slack is never
            pinned.
    """
    if not isinstance(net, Network):
        raise InputError(f"power_flow needs a Network, not {type(net).__name__}: use load_case")
    arguments = Columns(
        pd, qd, pg, qg, vg, tap, shunt, status, p_injected, q_injected, reactance, phase_shift
    )
    return solve_columns(net, arguments, start, tol, q_limits)


def solve_columns(
    net: Network,
    arguments: Columns,
    start: Flow | Voltage | None,
    tol: float = TOLERANCE,
    q_limits: bool = False,
    shortcuts: Shortcuts | None = None,
) -> Flow:
    """`power_flow`, with what a search may take."""
    own, switching = Columns.of(net), arguments.status is not None
    given = Columns(*map(_checked, Columns._fields, arguments, map(len, own)))
    columns = given.or_own(net)
    voltage, batch = _start(net, start, switching), ()
    try:
        batch = np.broadcast_shapes(*{a.shape[:-1] for a in (*columns, *voltage)})
    except ValueError:
        named = {**given._asdict(), "start": voltage.real}
        shapes = ", ".join(f"{name} {a.shape}" for name, a in named.items() if a is not None)
        raise InputError(f"the batch axes do not agree: {shapes}") from None
    _check_tolerance(tol, is_traced((given, voltage)))

    model, pinned = model_of(net, switching), None
    _check_signs(model, given)
    if q_limits:
        qg, clamped = _clamp_unregulated(net, model, columns.qg)
        columns, given = columns._replace(qg=qg), given._replace(qg=qg)
    limits = _reactive_limits(net, model, columns.qg) if q_limits else None
    case, tolerance = model.case(net, given), Tolerance(tol)
    if shortcuts:
        case = case._replace(patch=model.patch(net, columns, shortcuts.tap, shortcuts.tapped))
        tolerance = Tolerance(tol, shortcuts.leeway)
    inputs = case, voltage, tolerance, limits
    found, side = over_batch(solve_case, model.structures[present_use()], inputs, batch)
    if q_limits:
        at_limit = side[..., model.topology.generator_rows] * model.topology.regulating_generators
        pinned = clamped * model.topology.live_generators + at_limit
    found = found._replace(converged=found.converged & _all_served(net, model, columns))
    return as_flow(found, pinned, given, net, model, tol)


def solve_case(
    structure: Structure,
    case: Case,
    start: Voltage,
    tolerance: Tolerance,
    limits: ReactiveLimits | None,
) -> tuple[Solution, Any]:
    """The solution, and at which reactive limit each bus is pinned."""
    if limits is None:
        found, side = solve(structure, case, start, tolerance), None
    else:
        found, side = solve_within_limits(structure, case, start, tolerance, limits)
    # No figure needs every bus's power, and writing it out would take a tenth of the time.
    return found._replace(power=Phasor(None, None)), side


def as_flow(
    found: Solution, pinned: Any, given: Columns, net: Network, model: Model, tol: float
) -> Flow:
    figures = found.converged, found.iterations, found.voltage, found.held_power, found.total_power
    return Flow(*figures, found.is_rough, pinned, given, net, model, tol, power_flow)


def _checked(name: str, values: Any, rows: int) -> Any:
    if values is None:
        return None
    xp = namespace(values)
    try:
        array = xp.asarray(values)
    except (TypeError, ValueError):
        array = None
    if array is None or array.dtype.kind not in "biuf":
        raise InputError(f"{name} must be an array of real numbers")
    if array.shape[-1:] != (rows,):
        raise InputError(f"{name} needs {rows} values along its last axis, not shape {array.shape}")
    if 0 in array.shape[:-1]:
        raise InputError(f"the batch is empty: {name} has shape {array.shape}")
    if xp is np and not np.isfinite(array).all():
        place = np.argwhere(~np.isfinite(array))[0].tolist()
        raise InputError(f"{name}{place} is {array[tuple(place)]}, not a finite number")
    # A copy, as a Flow reads its columns again for each figure.
    return aligned_copy(array) if xp is np else array.astype(float)


def _check_signs(model: Model, given: Columns) -> None:
    if isinstance(given.tap, np.ndarray) and (given.tap < 0).any():
        raise InputError(f"tap cannot be negative, but holds {given.tap.min():g}")
    regulating = model.topology.regulating_generators
    if isinstance(given.vg, np.ndarray) and (lowest := given.vg[..., regulating].min()) <= 0:
        raise InputError(f"vg must be positive, but holds {lowest:g}")


def _start(net: Network, start: Flow | Voltage | None, switching: bool) -> Voltage:
    if start is None:
        return starting_voltage(net, switching)
    if not isinstance(start, Flow | Voltage):
        raise InputError(f"start must be a Flow or a Voltage, not {type(start).__name__}")
    voltage = start.voltage if isinstance(start, Flow) else start
    return Voltage(*(_checked("start", part, len(net.buses)) for part in voltage))


def _check_tolerance(tol: float, traced: bool) -> None:
    if not 0 < tol < np.inf:
        raise InputError(f"tol must be a positive number, not {tol}")
    if traced and not jax.config.read("jax_enable_x64") and tol < FLOAT32_TOLERANCE:
        raise InputError(
            f"float32 cannot reach tol={tol:g}. Under your own jit, vmap or grad, turn on float64: "
            'jax.config.update("jax_enable_x64", True), or `with jax.enable_x64(True):`'
        )


def _all_served(net: Network, model: Model, columns: Columns) -> Any:
    """The kernel ignores buses with no path to a source, but a load there is not met."""
    cut_off = np.flatnonzero(~model.topology.live & (net.buses.type != BusType.ISOLATED.value))
    if not len(cut_off):
        return True
    powers = columns.pd, columns.qd, columns.p_injected, columns.q_injected
    return (total(abs(power[..., cut_off]) for power in powers) == 0).all(axis=-1)


def _clamp_unregulated(net: Network, model: Model, qg: Any) -> tuple[Any, Any]:
    xp, units = namespace(qg), net.generators
    unregulated = model.topology.pq[model.topology.generator_rows] | ~units.holds_voltage
    clamped = xp.where(unregulated, xp.clip(qg, units.qmin, units.qmax), qg)
    return clamped, xp.sign(qg - clamped).astype(int)


def _reactive_limits(net: Network, model: Model, qg: Any) -> ReactiveLimits:
    xp, units = namespace(qg), net.generators
    lower, upper = (
        xp.where(model.topology.pv, model.per_bus(xp.where(units.holds_voltage, limit, qg)), none)
        for limit, none in ((units.qmin, -np.inf), (units.qmax, np.inf))
    )
    return ReactiveLimits(lower, upper, Q_LIMIT_MARGIN)
