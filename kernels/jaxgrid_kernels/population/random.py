"""Random numbers for inner loops: an integer hash of a key and a counter.

On a CPU, JAX's own generator costs more than the rest of a particle's update. This one is a few
32-bit multiplications and shifts, which vectorise. It is for simulation, never for secrets.

Every function accepts a JAX key, new or old style. The keys it returns are old style (`uint32[2]`),
so `jax.random` accepts them too.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

Shape = tuple[int, ...]

_GOLDEN = np.uint32(0x9E3779B9)
"""2^32 over the golden ratio: its multiples spread evenly over the 32-bit integers."""


def _mix(word: Array) -> Array:
    """A bijection in which each input bit flips half the output bits: Wellons's `lowbias32`."""
    word = (word ^ (word >> 16)) * np.uint32(0x7FEB352D)
    word = (word ^ (word >> 15)) * np.uint32(0x846CA68B)
    return word ^ (word >> 16)


def _words(key: Array) -> tuple[Array, Array]:
    data = jax.random.key_data(key) if jnp.issubdtype(key.dtype, jax.dtypes.prng_key) else key
    return jnp.asarray(data[0]), jnp.asarray(data[-1])


def fold_in(key: Array, number: ArrayLike) -> Array:
    """A new key for each `number`. An array of numbers gives an array of keys."""
    left, right = _words(key)
    right = _mix(right + _mix(left + (jnp.asarray(number).astype(jnp.uint32) + 1) * _GOLDEN))
    return jnp.stack([_mix(left + right + _GOLDEN), right], axis=-1)


def split(key: Array, count: int = 2) -> Array:
    """`count` independent keys."""
    return fold_in(key, np.arange(count))


def uniform_at(key: Array, counter: Array) -> Array:
    """The numbers at the given places of the key's uniform sequence."""
    left, right = _words(key)
    bits = _mix(_mix(counter.astype(jnp.uint32) * _GOLDEN + left) ^ (right * _GOLDEN))
    return ((bits >> 9).astype(jnp.int32).astype(float) + 0.5) * 2.0**-23


def uniform(key: Array, shape: Shape = ()) -> Array:
    """Uniform numbers strictly between 0 and 1, with 23 random bits in either float width."""
    return uniform_at(key, jnp.arange(math.prod(shape), dtype=jnp.uint32).reshape(shape))


def integers(key: Array, shape: Shape, count: ArrayLike) -> Array:
    """Uniform integers from 0 to `count - 1`, for a `count` far below 2^23."""
    return (uniform(key, shape) * count).astype(jnp.int32)


def normal(key: Array, shape: Shape = ()) -> Array:
    """Standard normal numbers, which end at 5.3 standard deviations."""
    centred = (2 * uniform(key, shape) - 1).astype(jnp.float32)
    return math.sqrt(2) * jax.lax.erf_inv(centred).astype(float)
