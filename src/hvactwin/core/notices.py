"""What a command has to say beside its answer: warnings, which a user may have to act on, and notes."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias, TypedDict, get_args

# docs/run-folder.md says what each code stands for.
WarningCode: TypeAlias = Literal[
    "assumed", "clock", "gap", "outlier", "left-out", "stand-in", "sun", "size", "plug-in", "sample",
    "no-room", "band-widened", "idle", "smaller-offer", "undeliverable", "no-reserve-bought",
    "time-limit", "unproved", "relaxed", "uncovered", "shed", "overload", "reserve-short", "comfort", "dearer",
    "forfeited", "pace", "influx", "run-again",
]  # fmt: skip
NoteCode: TypeAlias = Literal[
    "cache", "renamed", "unlike", "few-widened", "reserve-curve", "within-risk", "ample-sample"
]
Code: TypeAlias = WarningCode | NoteCode
# A sample stands for the whole: as a warning, and as a note.
SAMPLE_CODES = ("sample", "ample-sample")


class NoticeRecord(TypedDict):
    code: Code
    severity: Literal["warning", "note"]
    text: str


@dataclass(frozen=True)
class Notice:
    """``text`` is whole sentences: what happened, what follows from that, and the cure if there is one.

    Notices of one code and ``topic`` tell the same thing with other figures. Without a topic the text is its own.
    """

    code: Code
    text: str
    topic: str = ""

    @property
    def severity(self) -> Literal["warning", "note"]:
        return "note" if self.code in get_args(NoteCode) else "warning"

    @property
    def key(self) -> tuple[str, str]:
        return self.code, self.topic or self.text

    def about(self, subject: str) -> "Notice":
        """Like ``Fleet north: ...``."""
        return Notice(self.code, f"{subject}: {self.text}", f"{subject}: {self.key[1]}")


def warning_texts(notices: Iterable[Notice]) -> list[str]:
    return list(dict.fromkeys(one.text for one in notices if one.severity == "warning"))


def records_of(notices: Iterable[Notice]) -> list[NoticeRecord]:
    """The notices without repeats, as plain dictionaries for JSON."""
    distinct = {one.text: one for one in notices}.values()
    return [NoticeRecord(code=one.code, severity=one.severity, text=one.text) for one in distinct]


def said(notices: Sequence[Notice]) -> dict[str, Any]:
    """The two keys under which results hold their notices."""
    return {"warnings": warning_texts(notices), "notices": records_of(notices)}


def over_days(by_date: Mapping[str, Sequence[Notice]]) -> list[Notice]:
    """What several days have to say is shown once, in the words of the first. A single day needs no date."""
    found: dict[tuple[str, str], dict[str, Notice]] = {}
    for date, notices in by_date.items():
        for one in notices:
            found.setdefault(one.key, {}).setdefault(date, one)
    merged = []
    for days in found.values():
        (first, one), *later = days.items()
        again = f" Likewise on {len(later)} more day(s), the last being {later[-1][0]}." if later else ""
        merged.append(replace(one, text=f"{first}: {one.text}{again}") if len(by_date) > 1 else one)
    return merged
