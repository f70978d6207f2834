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
    text = re.sub(r"(?<=[a-z]{2}|In|On|Of|To|By|At|Is)(?=[A-Z][a-z]|ID)", " ", text[:200])
    return " ".join(re.findall(r"[^\W_]+", fold(text)))


@functools.cache
def known_words() -> frozenset[str]:
    """The words that the headers of any role are made of."""
    entries = [*WORDS["parts"].values()]
    entries += [name for column in WORDS["columns"].values() for name in column["names"]]
    text = re.sub(r"\\[a-z]|<\w+>", " ", " ".join(entries))
    with_endings = {*re.findall(r"[a-z]{2,}", text), *re.findall(r"([a-z]{2,})[a-z]\?", text)}
    return frozenset(with_endings)


def spaced(word: str, most: int = 4) -> str | None:
    """The `most` known words that are run together in one: "bestbefore" gives "best before"."""
    if word in known_words():
        return word
    for end in range(len(word) - 2, 1, -1) if most > 1 else ():
        if word[:end] in known_words() and (rest := spaced(word[end:], most - 1)):
            return f"{word[:end]} {rest}"
    return None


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
