"""What a method said, in reasons, tracebacks and warnings, made fit to store and pass on."""

import builtins
import re
import traceback
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from workbench.harness._job import Record

_LONGEST_LINE, _LONGEST_TRACE, _MOST_WARNINGS = 500, 8000, 20
_HARNESS = str(Path(__file__).parent)


def line(message: Any) -> str:
    """One printable line of moderate length."""
    return _printable(" ".join(str(message).split())[:_LONGEST_LINE])


def trace(error: BaseException) -> str:
    """The traceback, from the first frame that is not the harness's."""
    frames = error.__traceback__
    while frames and frames.tb_frame.f_code.co_filename.startswith(_HARNESS):
        frames = frames.tb_next
    text = "".join(traceback.format_exception(type(error), error, frames or error.__traceback__))
    if len(text) > _LONGEST_TRACE:
        text = f"{text[: _LONGEST_TRACE // 2]}\n...\n{text[-_LONGEST_TRACE // 2 :]}"
    return "\n".join(map(_printable, text.splitlines()))


def warning(message: Any, category: type, file: str, number: int) -> str:
    return f"{category.__name__}: {line(message)} ({line(Path(file).name)}, line {number})"


def distinct(said: Iterable[str]) -> dict[str, str]:
    """The first warning of each kind. Those that differ in their numbers alone are one kind."""
    kinds: dict[str, str] = {}
    for text in said:
        if len(kinds) < _MOST_WARNINGS:
            words, _, place = text.rpartition(" (")
            kinds.setdefault(re.sub(r"[-+]?\d[\d.]*(e[-+]?\d+)?", "#", words) + place, text)
    return kinds


def pass_on(rows: Iterable[tuple[str, Iterable[Record]]]) -> None:
    """Warn once of each kind of warning that the named rows gave."""
    kinds: dict[str, tuple[str, dict[str, None]]] = {}
    for name, records in rows:
        said = (text for r in records for text in f"{r.warnings}\n{r.early_warnings}".split("\n"))
        for kind, text in distinct(filter(None, said)).items():
            kinds.setdefault(kind, (text, {}))[1][name] = None
    for text, names in kinds.values():
        warn_again(", ".join(names), text)


def warn_again(source: str, text: str) -> None:
    category = getattr(builtins, text.partition(":")[0], UserWarning)
    warnings.warn(f"{source} gave {text}", category, stacklevel=1)


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in text)
