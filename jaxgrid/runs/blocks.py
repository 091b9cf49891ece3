"""Blocks of seeds: how many runs one holds, and the row that each run leaves behind."""

import os
import re

import jax
import numpy as np

from jaxgrid.errors import InputError
from jaxgrid.problems.base import Problem

CPU_LANES = 512
"""Candidates per iteration that fill a CPU's vector units on a small network."""

ACCELERATOR_LANES = 2**16


def requested_block_size() -> int | None:
    """The user's own choice, for a client whose workers have other hardware than it has."""
    text = os.environ.get("JAXGRID_BLOCK")
    if text and not (re.fullmatch(r"[0-9]{1,9}", text) and int(text) > 0):
        raise InputError(f"JAXGRID_BLOCK must be a positive whole number, not {text!r:.60}")
    return int(text) if text else None


def block_size(problem: Problem, population: int) -> int:
    """Seeds per block: a power of two that depends on the problem and the platform alone."""
    on_cpu = jax.default_backend() == "cpu"
    if problem.network is None:
        # With no power flow, an iteration must be long enough to hide the loop's own cost.
        lanes = np.clip(2**15 // problem.space.dimension, CPU_LANES, 8 * CPU_LANES)
    else:
        lanes = min(CPU_LANES, 2**16 // len(problem.network.buses))
    if not on_cpu:
        lanes *= ACCELERATOR_LANES // CPU_LANES
    # A tiny population would otherwise pad a few seeds with hundreds of unwanted ones.
    seeds = max(1, lanes // max(population, 32))
    return 1 << (int(seeds).bit_length() - 1)


def row_type(dimension: int, points: int) -> np.dtype:
    """One run's results. Stored blocks are arrays of this type: add fields, never change them."""
    return np.dtype(
        [
            ("run", "<i8"),
            ("key", "<u8"),
            ("objective", "<f8"),
            ("violation", "<f8"),
            ("feasible", "?"),
            ("evaluations", "<i8"),
            ("diverged", "<i8"),
            ("iterations", "<i8"),
            ("stabilised", "<i8"),
            ("controls", "<f8", (dimension,)),
            ("history_evaluations", "<i8", (points,)),
            ("history_objective", "<f8", (points,)),
        ],
        align=True,
    )
