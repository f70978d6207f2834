"""Runs `python -m MODULE ...` as on an accelerator with JAX_PLATFORMS=cuda: with no CPU backend.

The one backend is the CPU's under another name, so that whatever asks for "cpu" raises.
"""

import runpy
import sys

import jax
import pytest
from jax._src import xla_bridge

xla_bridge.register_backend_factory("other", xla_bridge.make_cpu_client)
jax.config.update("jax_platforms", "other")
with pytest.raises(RuntimeError, match="cpu"):
    jax.devices("cpu")
del sys.argv[0]
sys.path[0] = ""  # As `python -m` has it.
runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
