"""Complex numbers as two real arrays. XLA vectorises these, and not its own complex type."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array


class Phasor(NamedTuple):
    """Complex numbers as two real arrays of one shape."""

    real: Any
    imag: Any

    def __add__(self, other: "Phasor") -> "Phasor":  # type: ignore[override]
        return Phasor(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: "Phasor") -> "Phasor":
        return Phasor(self.real - other.real, self.imag - other.imag)

    def __mul__(self, other: "Phasor") -> "Phasor":  # type: ignore[override]
        return Phasor(
            self.real * other.real - self.imag * other.imag,
            self.real * other.imag + self.imag * other.real,
        )

    def scaled(self, factor: Any) -> "Phasor":
        return Phasor(self.real * factor, self.imag * factor)

    def conj(self) -> "Phasor":
        return Phasor(self.real, -self.imag)

    def squared_magnitude(self) -> Array:
        return self.real**2 + self.imag**2

    def stacked(self) -> Array:
        return pair(self.real, self.imag)


# The inner loops keep both parts in one array `[rows, 2, lanes]`: one pass then computes both.


def pair(first: Array, second: Array) -> Array:
    """Two arrays `[rows, ...]` as one of `[rows, 2, ...]`."""
    return jnp.stack(jnp.broadcast_arrays(first, second), axis=1)


def unstack(z: Array) -> Phasor:
    return Phasor(z[:, 0], z[:, 1])


def conj(z: Array) -> Array:
    return z * jnp.array([[1], [-1]], z.dtype)


def times_j(z: Array) -> Array:
    return z[:, ::-1] * jnp.array([[-1], [1]], z.dtype)


def times(a: Array, b: Array) -> Array:
    return a * b[:, :1] + times_j(a) * b[:, 1:]


def times_conj(a: Array, b: Array) -> Array:
    """`a · conj(b)`"""
    return a * b[:, :1] - times_j(a) * b[:, 1:]


def divide(a: Array, b: Array) -> Array:
    # The square is worked out for both parts, as XLA gives a broadcast divisor a pass of its own.
    return times_conj(a, b) / (b**2 + b[:, ::-1] ** 2)


def squared_magnitude(z: Array) -> Array:
    return z[:, :1] ** 2 + z[:, 1:] ** 2
