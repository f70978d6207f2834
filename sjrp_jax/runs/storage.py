"""Atomic writes, and JSON documents that carry a format version."""

import contextlib
import json
import math
import os
import pathlib
import re
from collections.abc import Iterator, Mapping
from typing import Any

from sjrp_jax.errors import InputError

FORMAT = 1  # What is written unless the contents need more, so that older releases can read it.
NEWEST_FORMAT = 4

PathLike = str | os.PathLike[str]

# One slash is enough, since pathlib merges the two. One letter is a Windows drive.
_URL = re.compile(r"[A-Za-z][A-Za-z0-9+.:-]+:/")


def local_path(path: PathLike) -> pathlib.Path:
    """Refuses a URL, which would otherwise become a local folder named like "gs:"."""
    if _URL.match(text := os.fspath(path)):
        url = re.sub(":/(?!/)", "://", text, count=1) if "://" not in text else text
        raise InputError(
            f"{url!r} is a URL, and only paths in the file system can be used. Mount the bucket "
            "(with gcsfuse or s3fs, say) and give the path of the mount."
        )
    return pathlib.Path(path)


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[pathlib.Path]:
    """Gives a temporary path to write, which takes the place of `path` only on success."""
    path = local_path(path)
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


def write_document(path: PathLike, fields: Mapping[str, Any], version: int = FORMAT) -> None:
    write_text(path, document_text(fields, version))


def document_text(fields: Mapping[str, Any], version: int = FORMAT) -> str:
    """Strict JSON, with null for an infinite or missing number and lists on one line."""
    return _layout(plain({"format": version, **fields}), "") + "\n"


def read_document(path: PathLike) -> dict[str, Any]:
    """A JSON document of any known version, which is under its key "format"."""
    name, path = repr(str(path)), local_path(path)
    try:
        document = json.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror}.") from None
    except ValueError as error:
        raise InputError(f"{name} is damaged ({error}). Restore it, or solve again.") from None
    check_format(document.get("format") if isinstance(document, dict) else None, name)
    return document


def check_format(version: Any, name: str) -> None:
    if version not in range(FORMAT, NEWEST_FORMAT + 1):
        raise InputError(
            f"{name} has format {version!r}, and this sjrp-jax reads formats {FORMAT} to "
            f"{NEWEST_FORMAT}. If a newer release wrote it, upgrade."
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
