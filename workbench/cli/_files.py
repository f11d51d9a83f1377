"""What the commands that read a lab's own files have in common."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

from typer import Option

Out = Annotated[Path, Option(metavar="DIR", help="Where to write.")]
Sheet = Annotated[str | None, Option(metavar="NAME", help="Of a workbook with several.")]
Encoding = Annotated[str | None, Option(metavar="NAME", help="Of a text file, such as cp1250.")]


def deliver(result: Any, out: Path) -> None:
    written = result.save(out)
    print(result.describe())
    print(f"Wrote {', '.join(map(str, written))}.")


def check_out(out: Path, names: Sequence[str], inputs: Sequence[Path | None]) -> None:
    if out.exists() and not out.is_dir():
        raise ValueError(f"--out {out} is a file; give a folder.")
    for target in (out / name for name in names):
        if target.exists() and any(p and p.exists() and p.samefile(target) for p in inputs):
            raise ValueError(
                f"{target} is the input, and would be overwritten; give another --out."
            )


@contextmanager
def working(source: str) -> Iterator[Callable[[float], None]]:
    """Show progress, and name the file in any refusal."""
    from workbench._support.progress import progress_bar

    with progress_bar() as bar:
        task = bar.add_task(source, total=1)
        try:
            yield lambda done: bar.update(task, completed=done)
        except ValueError as error:
            raise ValueError(f"{source}: {error}") from error
