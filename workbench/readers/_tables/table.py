"""What every format is read into: named columns, loaded only when they are asked for."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from workbench.readers._tables.cells import Column, tidy

# A night of 12 hours at 1 kHz has 43 million samples a channel.
MAX_VALUES = 500_000_000
MAX_FILE_BYTES = 32 * 10**9
_NAMES_LISTED = 40

RATE_NAME = r"fs|sfreq|srate|f?sampl(?:e|ing)[ _.]?(?:rate|freq(?:uency)?)|fsample"
_BOOKKEEPING = re.compile(
    r"|#|t|n|(sample|trial|time|timestamp|times|index|idx|seconds|unnamed)([^a-z].*)?", re.I
)
_UNIT = re.compile(r".*?\s*[\[(]\s*([^\[\]()]+?)\s*[\])]")
VOLTS = re.compile("[nmu\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}]?V", re.I)


class Table:
    """The named columns, variables or channels of one source."""

    noun = "column"

    def __init__(self, source: str, names: Sequence[str]) -> None:
        self.source = source
        self.names = list(names)

    def columns(self, indices: Sequence[int], *, keep_blank_rows: bool = True) -> list[Column]:
        """The columns at `indices`; a row of blank cells is a gap in time, or else a spacer."""
        raise NotImplementedError

    def aligned_columns(
        self, needed: Sequence[int], useful: Sequence[int], *, keep_blank_rows: bool
    ) -> dict[int, Column]:
        """The `needed` columns, in memory, and the others that run beside them row for row.

        Variables may be large and unrelated, so of those only the `useful` ones are tried.
        """
        found = dict(
            zip(needed, self.columns(needed, keep_blank_rows=keep_blank_rows), strict=True)
        )
        length = sum(1 for _ in found[needed[0]])
        for index in set(range(len(self.names)) if self.noun == "column" else useful) - set(found):
            (column,) = self.columns([index])
            if sum(1 for _ in column) == length:
                found[index] = column
        return dict(sorted(found.items()))

    def matrix(self) -> np.ndarray | None:
        """The source's matrix as it is stored, if it is one."""
        return None

    def rate(self, index: int) -> float | None:
        """The sampling rate in Hz, if the source states one."""
        return None

    def unit(self, index: int) -> str:
        """The physical unit, as in "Fz (uV)", or "" if none is stated."""
        match = _UNIT.fullmatch(self.names[index])
        return match[1] if match and VOLTS.fullmatch(match[1]) else ""

    def signals(self) -> list[int]:
        """The columns that do more than count the rows."""
        return [i for i, name in enumerate(self.names) if not _BOOKKEEPING.fullmatch(name)]

    def matches(self, name: str) -> list[int]:
        """The columns called `name`: exactly, or in any case, or bar a unit or a prefix."""
        for spell in (tidy, folded, _bare):
            found = [i for i, own in enumerate(self.names) if spell(own) == spell(name)]
            if found:
                return found
        return []

    def find(self, name: str) -> int:
        found = self.matches(name)
        if not found:
            raise ValueError(
                f"{self.source} has no {self.noun} {name!r}; choose from {self.listing()}."
            )
        if len(found) > 1:
            raise ValueError(
                f"{self.source} has {len(found)} {self.noun}s that match {name!r} "
                f"({self.listing(found)}); give each a name of its own, and ask for that."
            )
        return found[0]

    def listing(self, indices: Sequence[int] | None = None) -> str:
        return listing(self.names if indices is None else [self.names[i] for i in indices])


def listing(names: Sequence[str]) -> str:
    more = len(names) - _NAMES_LISTED
    return ", ".join(map(repr, names[:_NAMES_LISTED])) + (f" and {more} more" if more > 0 else "")


def folded(name: str) -> str:
    return re.sub(r"[\s_]", "", tidy(name).casefold())


def _bare(name: str) -> str:
    """Reduce "EEG Cz", "Cz (uV)" and the struct field "night.Cz" to "cz"."""
    name = re.sub(r"^EEG |^([a-z]\w*\.)+(?=[a-z])|\s*[\[(].*[\])]$", "", tidy(name), flags=re.I)
    return folded(name)


def check_lengths(table: Table, values: dict[str, np.ndarray]) -> None:
    lengths = {len(column): name for name, column in values.items()}
    if len(lengths) != 1:
        found = " and ".join(f"{length} in {name!r}" for length, name in lengths.items())
        raise ValueError(
            f"{table.source} has {found or 'no'} values; save columns of one length, "
            "with NaN where a value is missing."
        )


def check_size(where: str, shape: Sequence[int]) -> None:
    """Refuse an array by its stated shape, before any memory is set aside for it."""
    if math.prod(shape) > MAX_VALUES:
        raise ValueError(
            f"{where} holds {math.prod(shape):,} values, over the limit of {MAX_VALUES:,}; "
            "save a shorter stretch or fewer channels."
        )


@contextmanager
def parsing(path: Path | str, kind: str) -> Iterator[None]:
    """Turn whatever a format's library raises on a damaged file into one sentence."""
    try:
        yield
    except Exception as error:
        reason = " ".join(str(error).split()).rstrip(".")[:100] or type(error).__name__
        raise ValueError(
            f"{path} cannot be read as {kind} ({reason}); save or copy it again."
        ) from error
