"""The hooks through which a solve reports progress and keeps checkpoints."""

import contextlib
from typing import Any, TypeVar

State = TypeVar("State")


class Monitor:
    """Does nothing; subclass it. `plan`, `state` and `metrics` are those of `bsde.training`."""

    def announce(self, message: str) -> None:
        """A new stage of the work begins."""

    def settled(self, config: Any) -> None:
        """Training is about to begin with these settings, all filled in by the recipe."""

    def part(self, name: str) -> contextlib.AbstractContextManager[Monitor]:
        """The monitor of a further training, with a plan, state and metrics of its own."""
        return contextlib.nullcontext(Monitor())

    def restore(self, plan: Any, fresh: State) -> State:
        """The state to train from."""
        return fresh

    def record(self, plan: Any, state: Any, metrics: Any) -> None:
        """Some steps ended with a finite loss. `state` is only valid during this call."""
