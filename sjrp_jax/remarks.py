"""What the readers have to tell the user, and safe ways to quote the user's text."""

import dataclasses
import re
import unicodedata
from collections.abc import Iterable

from sjrp_jax.errors import InputError

_TERMINAL_CODE = re.compile(r"\x1b\[[0-9;]*[A-Za-z]|[\u200b\ufeff\u202a-\u202e\u2066-\u2069]")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


@dataclasses.dataclass
class Remarks:
    """Notes say how the input was read; warnings say what the user should check.

    Attributes:
      source: the quoted file name that starts each sentence, if there is one.
      applied: the flags about columns that found theirs in some file.
    """

    source: str = ""
    notes: list[str] = dataclasses.field(default_factory=list)
    warnings: list[str] = dataclasses.field(default_factory=list)
    applied: set[str] = dataclasses.field(default_factory=set)

    def about(self, path: object) -> "Remarks":
        """A view that adds to the same lists and names this file."""
        return Remarks(repr(str(path)), self.notes, self.warnings, self.applied)

    def note(self, sentence: str) -> None:
        self.notes.append(self._sourced(sentence))

    def warn(self, sentence: str) -> None:
        self.warnings.append(self._sourced(sentence))

    def error(self, sentence: str) -> InputError:
        return InputError(self._sourced(sentence))

    def _sourced(self, sentence: str) -> str:
        return f"{self.source}: {sentence}" if self.source else sentence[0].upper() + sentence[1:]


def by_source(sentences: Iterable[str]) -> dict[str, list[str]]:
    """Sentences under the quoted name of the file that leads them, or "", without repeats."""
    groups: dict[str, list[str]] = {}
    for sentence in dict.fromkeys(sentences):
        found = re.match(r"""('(?:[^'\\]|\\.)*'|"[^"]*"): (.*)""", sentence)
        source, rest = found.groups() if found else ("", sentence)
        groups.setdefault(source, []).append(rest)
    return groups


def clean(text: str) -> str:
    """A cell as it looks: composed accents, single spaces, no control characters."""
    if text.isascii() and " " not in text and text.isprintable():
        return text
    if not text.isprintable():
        text = _CONTROL.sub(" ", _TERMINAL_CODE.sub("", text))
    return " ".join(unicodedata.normalize("NFC", text).split())


def quote(text: str) -> str:
    """User text, shortened and with control characters escaped."""
    return repr(text if len(text) <= 60 else text[:59] + "…")


def listing(texts: Iterable[str], limit: int = 8) -> str:
    """The first few texts, quoted, and how many more there are."""
    texts = list(texts)
    shown = ", ".join(quote(text) for text in texts[:limit])
    return shown if len(texts) <= limit else f"{shown} and {len(texts) - limit:,} more"


def count(number: int, noun: str) -> str:
    """For example "1 item" or "1,200 items"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
