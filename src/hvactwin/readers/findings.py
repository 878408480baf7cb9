"""Collects the problems, warnings and file hashes from reading, so that the user sees them all at once."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from itertools import islice
from typing import Any, ParamSpec, TypeVar

from hvactwin.core.errors import InputError
from hvactwin.core.notices import Code, Notice, warning_texts

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class OpenQuestion(InputError):
    """An error for an ambiguous file. Each of ``readings`` holds the scenario keys that choose one interpretation.

    ``cure`` is the advice for a kind of file that has no such keys.
    """

    def __init__(self, question: str, readings: Sequence[Mapping[str, Any]], cure: str = "") -> None:
        super().__init__(f"{question} {cure}".strip())
        self.question, self.readings = question, readings


@dataclass
class Findings:
    problems: list[str] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    hashes: dict[str, str] = field(default_factory=dict)
    series: dict[str, dict[str, Any]] = field(default_factory=dict)  # how each section's file was read

    @property
    def warnings(self) -> list[str]:
        return warning_texts(self.notices)

    def warn(self, code: Code, text: str) -> None:
        self.notices.append(Notice(code, text))

    def attempt(
        self, read: Callable[Arguments, Result], *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Result | None:
        """The result of ``read``, or None with its problems noted."""
        try:
            return read(*args, **kwargs)
        except InputError as error:
            self.problems.extend(error.problems)
            return None

    def error(self) -> InputError:
        return InputError(*dict.fromkeys(self.problems))


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence naming the nearest choice, or else the choices."""
    spellings = {choice.casefold(): choice for choice in choices}
    nearest = get_close_matches(word[:200].casefold(), spellings, n=1)
    return f"Did you mean {spellings[nearest[0]]}?" if nearest else f"Choose from: {listing(spellings.values(), 20)}."


def listing(things: Iterable[object], most: int = 6) -> str:
    shown = [str(thing)[:60] for thing in islice(things, most + 1)]
    return ", ".join(shown[:most]) + (" and more" if len(shown) > most else "")


def quoted(text: str) -> str:
    return repr(text if len(text) <= 40 else text[:40] + "...")
