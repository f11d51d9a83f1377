"""The `workbench` command. Each subcommand imports the library only once it runs."""

import errno
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import typer

from workbench.cli import _experiments, _learn, _report, _spectrum

__all__ = ["main"]

_app = typer.Typer(
    help="Estimate hidden time series by consensus ADMM, and compare it with its rivals.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
_app.command("list")(_experiments.list_all)
for _command in (
    *(_experiments.run, _report.report, _experiments.check, _experiments.export),
    *(_experiments.references, _learn.learn, _spectrum.spectrum),
):
    _app.command()(_command)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command. A fault in what it was given is one sentence, not a traceback."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a console that lacks a letter must not end the run
            stream.reconfigure(errors="replace")
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            _app(arguments, prog_name="workbench")
        except ValueError as error:
            sys.exit(f"Error: {error}")
        except MemoryError:
            sys.exit("Error: memory ran out; ask for less at a time.")
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                sys.exit(
                    f"Error: the disk is full ({error.strerror}), and earlier results are as they "
                    "were; make room and give the command again, or choose another --out."
                )
            named = (
                f"{error.filename}: {error.strerror}; check the path." if error.filename else error
            )
            sys.exit(f"Error: {named}")


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)
