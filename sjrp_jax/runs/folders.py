"""Run folders: the config that owns a folder, the results and the policies."""

import contextlib
import pathlib
import shutil
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import filelock

from sjrp_jax.config import flatten
from sjrp_jax.errors import InputError
from sjrp_jax.runs import locks, storage
from sjrp_jax.runs.requests import default_folder as default_folder
from sjrp_jax.runs.requests import describe, request_for
from sjrp_jax.runs.storage import PathLike
lazy from sjrp_jax.policies.base import Policy
lazy from sjrp_jax.runs import policy_files
lazy from sjrp_jax.solve import Solution

CONFIG, RESULT, POLICIES = "config.json", "result.json", "policies"
CHECKPOINTS, METRICS, TENSORBOARD = "checkpoints", "metrics.jsonl", "tensorboard"
REPORT, CURVES, VALUE_FIGURE = "report.html", "training.png", "figure4.png"
# All that a run writes. The result goes first when a folder is cleared, and the config last.
_TRAINING = (CHECKPOINTS, METRICS, TENSORBOARD, "finish")
_OWN = (RESULT, POLICIES, *_TRAINING, REPORT, CURVES, VALUE_FIGURE, CONFIG)


@contextlib.contextmanager
def claim(folder: PathLike, request: Mapping[str, Any], overwrite: bool = False) -> Iterator[None]:
    """Holds `folder` for a request, which is a config with its "problem" described.

    A folder that holds the same request is resumed. One that holds another is refused, unless
    `overwrite` asks to clear it of that run's files.
    """
    folder = storage.local_path(folder)
    lock = contextlib.ExitStack()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.enter_context(locks.held(folder / ".lock", timeout=0))
    except filelock.Timeout:
        raise InputError(
            f"Another run is using {str(folder)!r}. Wait for it, or choose another folder."
        ) from None
    except OSError as error:
        raise InputError(
            f"Cannot use {str(folder)!r} as a run folder: {error.strerror}. Choose another."
        ) from None
    with lock:
        present = [folder / name for name in _OWN if (folder / name).exists()]
        if present and not (folder / CONFIG).exists():
            raise InputError(
                f"{str(folder)!r} is not a run folder, and its {present[0].name} would be lost. "
                "Choose another folder."
            )
        if present and overwrite:
            storage.read_document(folder / CONFIG)  # Only a run's folder is ever cleared.
            for path in present:
                shutil.rmtree(path) if path.is_dir() else path.unlink()
        elif present:
            check_request(folder, request)
        if not (folder / CONFIG).exists():
            storage.write_document(folder / CONFIG, {"request": request})
        yield


def check_request(folder: pathlib.Path, request: Mapping[str, Any]) -> None:
    """Raises InputError, naming the keys that differ, unless the folder holds this request."""
    held = dict(flatten(storage.read_document(folder / CONFIG).get("request", {})))
    asked = dict(flatten(storage.plain(request)))

    def difference(key: str) -> str:
        there, here = held.get(key), asked.get(key)
        if isinstance(there, list) or isinstance(here, list):
            return key
        return f"{key} ({there!r} there, {here!r} now)"

    if keys := [key for key in held | asked if held.get(key) != asked.get(key)]:
        raise InputError(
            f"{str(folder)!r} holds a run with a different config: "
            f"{', '.join(map(difference, keys))}. Choose another folder, or pass --overwrite to "
            "replace that run."
        )


def training_settings(folder: pathlib.Path) -> dict[str, Any] | None:
    """The settings that the folder's checkpoints were trained under, or None if it has none.

    Keys are like "train.num_steps". The first release stored them only when a run ended.
    """
    if not any(path.name.isdigit() for path in (folder / CHECKPOINTS).glob("*")):
        return None
    return dict(flatten(storage.read_document(folder / CONFIG).get("resolved", {})))


def write_resolved(folder: pathlib.Path, resolved: Mapping[str, Any]) -> None:
    request = storage.read_document(folder / CONFIG)["request"]

    def stored(values: Mapping[str, Any], asked: Mapping[str, Any]) -> dict[str, Any]:
        """A function of the user's appears as it does in the request."""
        return {
            key: stored(value, asked.get(key, {})) if isinstance(value, Mapping) else value
            for key, value in values.items()
        } | {key: asked.get(key) for key, value in values.items() if callable(value)}

    settings = stored(
        {k: value for k, value in resolved.items() if k not in ("problem", "process")}, request
    )
    storage.write_document(folder / CONFIG, {"resolved": settings, "request": request})


def result_document(solution: Solution) -> dict[str, Any]:
    """What result.json holds."""
    best, bound = solution[solution.best].estimate, solution.bound
    policies = {}
    for name, solved in solution.results.items():
        gap, gap_stderr = solved.estimate.gap(best)
        policies[name] = {
            "cost": solved.cost,
            "stderr": solved.stderr,
            "breakdown": solved.estimate.breakdown,
            "estimator": solved.estimate.method,
            "gap": gap,
            "gap_stderr": gap_stderr,
            "orders_per_year": solved.estimate.orders_per_year,
            "fill_rate": solution.fill_rate(name),
            "item_fill_rates": solution.item_fill_rates(name).round(4),
            "seconds": round(solved.seconds, 2),
            "parameters": solved.policy.parameters(),
        } | solved.details
        if bound:
            policies[name]["gap_to_bound"] = solved.cost - bound.cost
    return storage.plain(
        {
            "problem": describe(solution.problem),
            "seed": solution.config.seed,
            "best": solution.best,
            "policies": policies,
            "skipped": solution.skipped,
        }
        | ({"notes": solution.notes} if solution.notes else {})
        | ({"lower_bound": bound.cost, "lower_bound_note": bound.note} if bound else {})
    )


def write_solution(folder: pathlib.Path, solution: Solution, **extra: Any) -> None:
    """Writes into a claimed folder. result.json comes last here, and marks the run as finished."""
    for name, solved in solution.results.items():
        path = folder / POLICIES / f"{name}.json"
        policy_files.write_policy(path, solved.policy, solution.problem.items)
    write_resolved(folder, solution.config.to_dict())
    storage.write_document(folder / RESULT, result_document(solution) | extra)


def save_solution(solution: Solution, folder: PathLike, overwrite: bool = False) -> None:
    """Makes a run folder that `load_policy` and `sjrp order` can read."""
    request = request_for(solution.environment or solution.problem, solution.config)
    with claim(folder, request, overwrite):
        write_solution(pathlib.Path(folder), solution)


def read_result(folder: PathLike) -> dict[str, Any]:
    """The contents of a run's result.json."""
    path = storage.local_path(folder) / RESULT
    if not path.is_file():
        raise InputError(
            f"{str(folder)!r} holds no finished run ({RESULT} is missing). Give the folder that "
            "`sjrp solve` wrote."
        )
    result = storage.read_document(path)
    if not all(isinstance(result.get(field), dict) for field in ("problem", "policies")):
        raise InputError(f"{str(path)!r} lacks its problem or policies. Solve again.")
    return result


def load_policy(
    folder: PathLike, name: str | None = None, *, network: Callable[[int], Any] | None = None
) -> Policy:
    """A policy from a run folder; by default the one that the run recommends.

    A folder holds weights and no code, so a `network` that was given to `solve` is needed again.
    """
    result = read_result(folder)
    name = result.get("best") if name is None else name
    if name not in result["policies"]:
        raise InputError(
            f"{str(folder)!r} has no policy {name!r}; it has "
            f"{', '.join(result['policies']) or 'none'}. Solve again with --policies to add one."
        )
    return policy_files.read_policy(pathlib.Path(folder) / POLICIES / f"{name}.json", network)
