"""What the readers have to tell the user, and safe ways to quote the user's text."""

import contextlib
import copy
import dataclasses
import datetime
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple, SupportsInt

from sjrp_jax.errors import InputError

_TERMINAL_CODE = re.compile(r"\x1b\[[0-9;]*[A-Za-z]|[\u200b\ufeff\u202a-\u202e\u2066-\u2069]")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


class Doubt(str):
    """The text of a warning, and how much of the plan it concerns.

    Attributes:
      items: the names of those that it is about; None for all.
      share: of their demand.
      stake: that demand in money, once `priced` has seen it.
    """

    items: tuple[str, ...] | None = None
    share = 1.0
    stake = math.inf


class Reading(NamedTuple):
    """How a file was understood, by the headers of its columns.

    Attributes:
      roles: the columns of each role.
      guessed: the roles that the user did not give, and that --column can.
      runners_up: by role, the other columns that would have fitted.
    """

    source: str
    roles: dict[str, list[str]]
    guessed: list[str]
    runners_up: dict[str, list[str]]


@dataclasses.dataclass
class Record:
    """What all the files of one command add to.

    Attributes:
      problems: the refusals so far, if they are gathered. With None, the first one is raised.
      readings: by the kind of file.
      guesses: by the field of a flag, each value that was taken for it in some file.
      applied: the flags about columns that found theirs in some file.
      today: the day by which the files' dates are past or ahead.
      summary: the refusal that `raise_problems` made of them, which is no further problem.
      said: every note and every `Doubt`, to show even if the reading fails.
      doubted: the columns that a warning asks about, by the kind of file and the header.
    """

    problems: list[str] | None = None
    readings: dict[str, Reading] = dataclasses.field(default_factory=dict)
    guesses: dict[str, set[str]] = dataclasses.field(default_factory=dict)
    applied: set[str] = dataclasses.field(default_factory=set)
    today: datetime.date = dataclasses.field(default_factory=datetime.date.today)
    summary: str = ""
    said: list[str] = dataclasses.field(default_factory=list)
    doubted: set[tuple[str, str]] = dataclasses.field(default_factory=set)

    @contextlib.contextmanager
    def attempt(self) -> Iterator[None]:
        """Gathers a refusal, and goes on after the block."""
        try:
            yield
        except InputError as error:
            self.refuse(error)

    def refuse(self, error: Exception) -> None:
        """A refusal after which reading can go on, to find the others."""
        if self.problems is None:
            raise error
        if str(error) != self.summary:
            self.problems.append(str(error))

    def raise_problems(self) -> None:
        problems = list(dict.fromkeys(self.problems or ()))
        if len(problems) > 1:
            numbered = (f"{at}. {text}" for at, text in enumerate(problems, 1))
            problems = ["\n  ".join([f"There are {len(problems)} problems.", *numbered])]
        if problems:
            self.summary = problems[0]
            raise InputError(self.summary)


@dataclasses.dataclass
class Remarks:
    """Notes say how the input was read; warnings say what the user should check.

    Attributes:
      source: the quoted file name that starts each sentence, if there is one.
    """

    source: str = ""
    notes: list[str] = dataclasses.field(default_factory=list)
    warnings: list[str] = dataclasses.field(default_factory=list)
    record: Record = dataclasses.field(default_factory=Record)

    @property
    def applied(self) -> set[str]:
        return self.record.applied

    def about(self, path: object) -> Remarks:
        """A view that adds to the same lists and names this file."""
        return dataclasses.replace(self, source="" if path is None else repr(str(path)))

    def note(self, sentence: str) -> None:
        self.notes.append(self._sourced(sentence))
        self.record.said.append(self.notes[-1])

    def warn(self, sentence: str, items: Iterable[str] | None = None, share: float = 1.0) -> None:
        """`items` and a `share` of their demand say what is at stake; by default, everything."""
        doubt = Doubt(self._sourced(sentence))
        doubt.items, doubt.share = None if items is None else tuple(items), float(share)
        self.warnings.append(doubt)
        self.record.said.append(doubt)

    def warn_of(self, items: Iterable[str], sentence: str) -> None:
        """If there are any `items`, a warning about them that lists them in place of "<them>"."""
        if items := list(items):
            self.warn(sentence.replace("<them>", listing(items)), items)

    def note_of(self, texts: Iterable[object], sentence: str) -> None:
        if texts := list(texts):
            self.note(sentence.replace("<them>", listing(texts)))

    def guess(self, field: str, value: str) -> None:
        """Records what was taken for a flag that was not given; "" says nothing."""
        self.record.guesses.setdefault(field, set()).update(filter(None, [value]))

    def error(self, sentence: str) -> InputError:
        return InputError(self._sourced(sentence))

    def refuse(self, sentence: str) -> None:
        self.record.refuse(self.error(sentence))

    def _sourced(self, sentence: str) -> str:
        return f"{self.source}: {sentence}" if self.source else sentence[0].upper() + sentence[1:]


def stake(warning: str) -> float:
    """The money that a warning concerns; infinite if that is not known."""
    return getattr(warning, "stake", math.inf)


def priced(warnings: Iterable[str], worth: Mapping[str, float]) -> tuple[str, ...]:
    """The warnings with their stakes, the largest first. `worth` is each item's, in money."""
    doubts = [copy.copy(w) if isinstance(w, Doubt) else Doubt(w) for w in warnings]
    total = sum(worth.values())
    for doubt in doubts:
        own = total if doubt.items is None else sum(worth.get(name, 0) for name in {*doubt.items})
        doubt.stake = doubt.share * own
    return tuple(sorted(doubts, key=stake, reverse=True))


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
    if text.isascii() and "  " not in text and text.isprintable():
        return text.strip()
    if not text.isprintable():
        text = _CONTROL.sub(" ", _TERMINAL_CODE.sub("", text))
    return " ".join(unicodedata.normalize("NFC", text).split())


def quote(text: str) -> str:
    """User text, shortened and with control characters escaped."""
    return repr(text if len(text) <= 60 else text[:59] + "…")


def listing(texts: Iterable[object], limit: int = 8) -> str:
    """The first few texts, quoted, and how many more there are."""
    texts = list(texts)
    shown = ", ".join(quote(str(text)) for text in texts[:limit])
    return shown if len(texts) <= limit else f"{shown} and {len(texts) - limit:,} more"


def count(number: SupportsInt, noun: str) -> str:
    """For example "1 item" or "1,200 items"."""
    return f"{int(number):,} {noun}{'' if number == 1 else 's'}"
