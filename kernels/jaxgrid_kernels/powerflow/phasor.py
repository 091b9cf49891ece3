"""Complex numbers as two real arrays. XLA vectorises these, and not its own complex type."""

from typing import Any, NamedTuple

from jax import Array


class Phasor(NamedTuple):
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
