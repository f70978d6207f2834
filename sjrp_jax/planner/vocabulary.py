"""Looks words up in vocabulary.toml, which holds all that the readers know of people's wording."""

import functools
import re
import tomllib
import unicodedata
from importlib import resources
from typing import Any

lazy from babel.numbers import is_currency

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
    bare = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return unicodedata.normalize("NFC", bare)  # Puts Korean syllables together again.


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


def _is_currency(word: str) -> bool:
    is_word = word in known_words() or word in ("all", "top", "cup", "kgs")
    return len(word) == 3 and not is_word and is_currency(word.upper())


def _in_full(word: str) -> str:
    """The one common word that is left with some vowels out: "blnce" gives "balance"."""
    shape = re.compile("[aeiou]*".join(word) + "[aeiouy]*")
    found = list(filter(shape.fullmatch, WORDS["glossary"])) if len(word) > 2 else []
    return found[0] if len(found) == 1 else word


def _parts(word: str) -> str | None:
    """The words that one is made of. Several short scraps are chance, as in "verfall sd at um"."""
    parts = spaced(word)
    return parts if parts and sum(len(part) < 3 for part in parts.split()) < 2 else None


@functools.lru_cache(maxsize=50_000)
def rewordings(key: str) -> tuple[str, ...]:
    """A header's words split, spelled out and put into English, in which their order may turn."""
    own = (classify(word, "glossary") or _parts(word) or _in_full(word) for word in key.split())
    plain = [classify(word, "glossary") or word for word in " ".join(own).split()]
    plain = [word for word in plain if word not in ("de", "del", "da", "di", "du")]
    if len(plain) > 1 and plain[-2] in ("cost", "price") and _is_currency(plain[-1]):
        plain.pop()
    is_turned = not {"in", "out", "per", "to"} & {*plain} and not {*plain} & {*key.split()}
    return " ".join(plain), *[" ".join(plain[::-1])] * is_turned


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
