"""What `config.problem` holds, and how flags change it."""

import ast
import copy
import dataclasses
import difflib
import inspect
import re
import runpy
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from ml_collections import ConfigDict

from sjrp_jax.config import default_config, override
from sjrp_jax.errors import InputError
from sjrp_jax.model.problem import Problem

_FIELDS = inspect.signature(Problem).parameters
_TEXTS = ("name", "variability")
_EXAMPLE = "experiments/configs/own.py"


def read_config(path: str) -> ConfigDict:
    """What a file's `get_config()` gives."""
    try:
        return runpy.run_path(path)["get_config"]()
    except OSError as error:
        raise InputError(f"Cannot read {path!r}: {error.strerror}.") from None
    except (AttributeError, KeyError, SyntaxError, TypeError) as error:
        reason = f"{type(error).__name__}: {str(error).splitlines()[0]}"
        raise InputError(f"{path!r} gave no config ({reason}). See {_EXAMPLE}.") from None


def configured(config: Any, changes: Iterable[tuple[str, str]]) -> ConfigDict:
    """A file's config with every setting in it, and each key of `changes` set from its text."""
    try:
        given = config.to_dict()  # ml_collections reports a missing file only on first use.
    except OSError as error:
        reason = str(error).splitlines()[-1].strip()
        raise InputError(f"--config: {reason}. Give a file in experiments/configs.") from None
    except AttributeError:
        raise InputError(f"get_config() must return a ConfigDict, as in {_EXAMPLE}.") from None
    whole = copy.deepcopy(config) if is_one_item(config) else _completed(given, fields(config))
    for key, text in changes:
        section, _, name = key.partition(".")
        if section != "problem" or is_one_item(whole):
            override(whole, key, text)
            continue
        if name not in whole.problem:
            check_fields({name: None})
        with whole.unlocked(), whole.ignore_type():
            whole.problem[name] = text if name in _TEXTS else _literal(key, text)
    return whole


def is_one_item(config: ConfigDict) -> bool:
    """Whether the problem is Appendix D's, with Brownian demand."""
    return "drift" in fields(config)


def fields(config: ConfigDict) -> dict[str, Any]:
    """`config.problem`, which may be a ConfigDict, a dict or a `Problem`."""
    problem = config.get("problem")
    if isinstance(problem, Problem):
        return {field.name: getattr(problem, field.name) for field in dataclasses.fields(problem)}
    if not isinstance(problem, ConfigDict | Mapping):
        raise InputError(f"The config has no problem. Set config.problem, as {_EXAMPLE} does.")
    return {name: problem[name] for name in problem}


def from_fields(given: Mapping[str, Any]) -> Problem:
    """A field that is None takes its default."""
    given = {name: value for name, value in given.items() if value is not None}
    check_fields(given)
    needed = [name for name, field in _FIELDS.items() if field.default is field.empty]
    if missing := [name for name in needed if name not in given]:
        raise InputError(f"config.problem lacks {' and '.join(missing)}. See {_EXAMPLE}.")
    return Problem(**given)


def check_fields(given: Mapping[str, Any]) -> None:
    """Names a field that `Problem` lacks, or a value of a kind that it cannot check itself."""
    for name, value in given.items():
        if name not in _FIELDS:
            nearest = difflib.get_close_matches(name, _FIELDS, n=3, cutoff=0)
            raise InputError(f"A problem has no field {name!r}. The nearest: {', '.join(nearest)}.")
        if value is not None and (wanted := _wanted(name, value)):
            raise InputError(f"problem.{name} is {value!r:.60}; give {wanted}.")


def _wanted(name: str, value: Any) -> str | None:
    if name == "name":
        return None if isinstance(value, str) else "text"
    if name == "items":
        return None if isinstance(value, list | tuple | np.ndarray) else "a list of names"
    if name in ("inventory_cost", "joint_cost"):
        return None if callable(value) else "a function of the stock"
    is_single = _FIELDS[name].annotation in (float, float | None)
    return "one number" if is_single and not isinstance(value, int | float | np.number) else None


def _completed(given: Mapping[str, Any], problem: Mapping[str, Any]) -> ConfigDict:
    config = default_config().unlock()
    try:
        config.update({**given, "problem": ConfigDict(problem)})
    except TypeError as error:
        raise InputError(f"The config has a value of the wrong type: {error}") from None
    return config.lock()


def _literal(key: str, text: str) -> Any:
    try:
        return ast.literal_eval(re.sub(r"\bnan\b", "None", re.sub(r"\binf\b", "1e999", text)))
    except SyntaxError, ValueError:
        raise InputError(f"{key} is {text!r}; give a number, or a list like [4,1.5].") from None
