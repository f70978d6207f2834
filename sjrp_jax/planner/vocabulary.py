"""Looks words up in vocabulary.toml, which holds all that the readers know of people's wording."""

import functools
import re
import tomllib
import unicodedata
from importlib import resources
from typing import Any

WORDS: dict[str, Any] = tomllib.loads(
    resources.files(__package__).joinpath("vocabulary.toml").read_text(encoding="utf-8")
)


def expand(entry: str) -> str:
    """An entry as a plain regular expression."""
    entry = re.sub(r"\n *", "", entry)
    entry = re.sub(r"<(\w+)>", lambda part: f"(?:{expand(WORDS['parts'][part[1]])})", entry)
    return entry.replace("~ ", "(?:.* )?").replace(" ~", "(?: .*)?")


@functools.cache
def pattern(entry: str) -> re.Pattern[str]:
    return re.compile(expand(entry))


def fold(text: str) -> str:
    """Lower case, without accents."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


@functools.lru_cache(maxsize=50_000)
def words(text: str) -> str:
    """The form in which texts are looked up: "UnitCost (€/Stück)" gives "unit cost stuck"."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]|ID)", " ", text[:200])
    return " ".join(re.findall(r"[^\W_]+", fold(text)))


def says(text: str, meaning: str) -> bool:
    """Whether a text has the meaning of an entry under [cells]."""
    return bool(pattern(WORDS["cells"][meaning]).fullmatch(words(text)))


def classify(text: str, section: str) -> str | None:
    """The name of the first entry of a section that matches a text."""
    key = words(text)
    entries = WORDS[section].items()
    return next((name for name, entry in entries if pattern(entry).fullmatch(key)), None)


def measure(text: str, sizes: dict[str, float]) -> float | None:
    """The number that a section of units gives to a text."""
    key = words(text)
    return next((size for entry, size in sizes.items() if pattern(entry).fullmatch(key)), None)


def truth(text: str) -> bool | None:
    """What a cell of a yes-or-no column says, or None if it is neither."""
    if text in ("✓", "✔", "☑") or says(text, "yes"):
        return True
    return False if says(text, "no") else None
