"""Atomic writes, and JSON documents that carry a format version."""

import contextlib
import json
import math
import os
import pathlib
from collections.abc import Iterator, Mapping
from typing import Any

from sjrp_jax.errors import InputError

FORMAT = 1

PathLike = str | os.PathLike[str]


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[pathlib.Path]:
    """Gives a temporary path to write, which takes the place of `path` only on success."""
    path = pathlib.Path(path)
    temporary = path.with_name(f".{os.getpid()}.tmp.{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        with open(temporary, "rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        raise InputError(
            f"Cannot write {str(path)!r}: {error.strerror}. Choose another place."
        ) from None
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="")


def write_document(path: PathLike, fields: Mapping[str, Any]) -> None:
    """Writes strict JSON, with null for an infinite or missing number and lists on one line."""
    write_text(path, _layout(plain({"format": FORMAT, **fields}), "") + "\n")


def read_document(path: PathLike) -> dict[str, Any]:
    name = repr(str(path))
    try:
        document = json.loads(pathlib.Path(path).read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror}.") from None
    except ValueError as error:
        raise InputError(f"{name} is damaged ({error}). Restore it, or solve again.") from None
    check_format(document.get("format") if isinstance(document, dict) else None, name)
    return document


def check_format(version: Any, name: str) -> None:
    if version != FORMAT:
        raise InputError(
            f"{name} has format {version!r}, and this sjrp-jax reads format {FORMAT}. If a newer "
            "release wrote it, upgrade."
        )


def plain(value: Any) -> Any:
    """`value` in the types that JSON has."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _layout(value: Any, indent: str) -> str:
    inner = indent + " "
    if isinstance(value, dict) and value:
        lines = [f"{inner}{_layout(k, '')}: {_layout(v, inner)}" for k, v in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and value and isinstance(value[0], dict | list):
        lines = [inner + json.dumps(item, ensure_ascii=False) for item in value]
        return "[\n" + ",\n".join(lines) + f"\n{indent}]"
    return json.dumps(value, ensure_ascii=False)
