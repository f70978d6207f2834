"""The kinds of data that compiled code takes."""

import dataclasses
from typing import Any, dataclass_transform

import jax
import numpy as np

AnyArray = jax.Array | np.ndarray
Number = AnyArray | float
STATIC = {"static": True}  # The metadata of a field that is part of a program, and not its input.


@dataclass_transform(frozen_default=True, kw_only_default=True)
def pytree[Class: type](cls: Class) -> Class:
    """Makes a frozen dataclass that JAX can trace."""
    frozen: Any = dataclasses.dataclass(frozen=True, kw_only=True, eq=False)(cls)
    return jax.tree_util.register_dataclass(frozen)
