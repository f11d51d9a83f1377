"""What the formats made for recordings share: named channels, and no columns of times."""

import re
import warnings
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from workbench.readers._tables.cells import Column
from workbench.readers._tables.table import Table

# MNE's convention, BrainVision's "Bad Interval", and the first as it is exported to BrainVision.
_BAD = re.compile(r"\s*(comment/)?bad", re.I)


class Annotation(NamedTuple):
    """In seconds from the first sample. With no `channels`, it is about all of them."""

    onset: float
    duration: float
    text: str
    channels: Sequence[str] = ()


class Channels(Table):
    noun = "channel"

    def samples(self, index: int) -> np.ndarray:
        """(M,) values in the channel's unit."""
        raise NotImplementedError

    def places(self, index: int) -> np.ndarray | None:
        """(M,) each sample's number in time, if the recording has gaps."""
        return None

    def annotations(self) -> Iterable[Annotation]:
        return ()

    def bad_spans(self, index: int) -> list[tuple[float, float]]:
        """(start, stop) in seconds, for each stretch of the channel that is annotated as bad."""
        return [
            (onset, onset + duration)
            for onset, duration, text, channels in self.annotations()
            if _BAD.match(text) and (not channels or self.names[index] in channels)
        ]

    def columns(self, indices: Sequence[int], *, keep_blank_rows: bool = True) -> list[Column]:
        return [Column(self.where(index), self.samples(index)) for index in indices]

    def where(self, index: int) -> str:
        return f"{self.source}, channel {self.names[index]!r}"

    def report_joins(self, seconds: Sequence[float]) -> None:
        if len(seconds):
            warnings.warn(
                f"{self.source} was cut or paused at {len(seconds):,} place(s), first at "
                f"{seconds[0]:g} s. Times are those of the joined data; "
                "--start and --stop take one stretch.",
                stacklevel=2,
            )
