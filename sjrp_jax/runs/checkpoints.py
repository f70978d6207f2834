"""Orbax checkpoints of a training state, which resume on any number of devices."""

import contextlib
import json
import pathlib
from typing import Any, TypeVar

import jax
import numpy as np
import orbax.checkpoint as ocp

from sjrp_jax.errors import InputError
from sjrp_jax.runs import storage

State = TypeVar("State")


class Checkpoints:
    """Keeps the two latest states, each as host arrays by name with a format version."""

    def __init__(self, directory: pathlib.Path) -> None:
        self._directory = directory.resolve()  # Orbax fails on a relative path.
        _mark_renamed(self._directory)
        # A file marks a checkpoint as whole. By default Orbax would rename its folder, which a
        # mounted bucket may refuse.
        by_file = ocp.options.AtomicityOptions(mode=ocp.options.AtomicityMode.COMMIT_FILE)
        options = ocp.CheckpointManagerOptions(
            max_to_keep=2,
            enable_async_checkpointing=False,
            cleanup_tmp_directories=True,
            atomicity_options=by_file,
        )
        self._manager = ocp.CheckpointManager(self._directory, options=options)

    def save(self, step: int, state: Any) -> None:
        self._manager.save(step, args=ocp.args.StandardSave(_by_name(state)), force=True)

    def restore(self, fresh: State) -> State:
        """The latest state, shaped like `fresh`; or `fresh` if there is none."""
        step = self._manager.latest_step()
        if step is None:
            return fresh
        name, expected = repr(str(self._directory / str(step))), _by_name(fresh)
        try:
            stored = self._manager.restore(step, args=ocp.args.StandardRestore(expected))
        except Exception as error:  # Orbax and TensorStore raise many kinds.
            raise InputError(
                f"Cannot read the checkpoint {name} ({type(error).__name__}). Delete that folder "
                "to resume from the one before."
            ) from None
        storage.check_format(int(stored["format"]), name)
        leaves = [stored[key] for key in expected if key != "format"]
        return jax.tree.map(_like, fresh, jax.tree.unflatten(jax.tree.structure(fresh), leaves))


def _mark_renamed(directory: pathlib.Path) -> None:
    """Adds the mark to whole checkpoints that an older Orbax left without it. Orbax would take them
    for cut short and delete them. It notes the time of a commit only once all is written."""
    for metadata in directory.glob("*/_CHECKPOINT_METADATA"):
        with contextlib.suppress(OSError, ValueError):
            step = metadata.parent
            if step.name.isdigit() and json.loads(metadata.read_text()).get(
                "commit_timestamp_nsecs"
            ):
                for folder in (step / "default", step):
                    (folder / "commit_success.txt").touch()


def _is_key(leaf: Any) -> bool:
    """An optimiser's state may hold a random key, which is stored as its bits."""
    return isinstance(leaf, jax.Array) and jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def _like(fresh: Any, stored: Any) -> Any:
    return jax.random.wrap_key_data(stored, dtype=fresh.dtype) if _is_key(fresh) else stored


def _by_name(state: Any) -> dict[str, np.ndarray]:
    state = jax.tree.map(lambda leaf: jax.random.key_data(leaf) if _is_key(leaf) else leaf, state)
    leaves = jax.tree.leaves_with_path(jax.device_get(state))
    named = {jax.tree_util.keystr(path, simple=True, separator="-"): leaf for path, leaf in leaves}
    return {name: np.asarray(leaf) for name, leaf in named.items()} | {
        "format": np.asarray(storage.FORMAT)
    }
