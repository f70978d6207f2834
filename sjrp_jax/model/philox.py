"""The bits of JAX's "philox2x32" keys, in a form that compiles for several devices.

JAX's own uses `lax.mulhi`, which the partitioner of jax 0.10 rejects. Here the high word comes from
16-bit halves. The generator is that of Salmon, Moraes, Dror and Shaw (2011).
"""

import math

import jax
import jax.extend.random
import jax.numpy as jnp
import numpy as np
from jax import Array

_MULTIPLIER = np.uint32(0xD256D193)
_KEY_STEP = np.uint32(0x9E3779B9)
_ROUNDS = 10


def _high_word(word: Array) -> Array:
    """The upper 32 bits of `word` times the multiplier."""
    upper, lower = divmod(_MULTIPLIER, np.uint32(2**16))
    first = (word >> 16) * lower + ((word & 0xFFFF) * lower >> 16)
    second = (word & 0xFFFF) * upper + (first & 0xFFFF)
    return (word >> 16) * upper + (first >> 16) + (second >> 16)


@jax.jit
def _scramble(key: Array, counter: Array) -> tuple[Array, Array]:
    """Two random words for each `counter` [...], under `key` [1]."""
    round_key, right = key[0], counter
    left = jnp.zeros_like(right)
    for _ in range(_ROUNDS):
        left, right = _high_word(left) ^ right ^ round_key, left * _MULTIPLIER
        round_key += _KEY_STEP
    return left, right


def _counters(shape: tuple[int, ...]) -> Array:
    return jnp.arange(math.prod(shape), dtype=jnp.uint32).reshape(shape)


def _fold_in(key: Array, data: Array | int) -> Array:
    return _scramble(key, jnp.asarray(data, jnp.uint32))[0][..., None]


def _random_bits(key: Array, bit_width: int, shape: tuple[int, ...]) -> Array:
    left, right = _scramble(key, _counters(shape))
    if bit_width == 64:
        return left.astype(jnp.uint64) << 32 | right.astype(jnp.uint64)
    return (left ^ right).astype(f"uint{bit_width}")


PORTABLE = jax.extend.random.define_prng_impl(
    key_shape=(1,),
    seed=lambda seed: _fold_in(jnp.zeros(1, jnp.uint32), seed),
    split=lambda key, shape: _fold_in(key, _counters(shape)),
    random_bits=_random_bits,
    fold_in=_fold_in,
    name="portable_philox2x32",
    tag="pphx",
)
