"""Tables as Markdown and terminal text. In each, a name or a message stays text."""

import re
from collections.abc import Callable, Sequence

import rich.box
import rich.table
from rich.console import Console
from rich.text import Text

from workbench.report._text.tables import Table


def markdown(tables: Sequence[Table]) -> str:
    def escape(text: str) -> str:
        plain = re.sub(r"[\\`*|~$#]|\](?=[(\[:])|\b_|_\b", r"\\\g<0>", " ".join(text.split()))
        return plain.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")

    parts = []
    for table in tables:
        rule = ["---:" if numeric else "---" for numeric in table.numeric]
        rows = [list(map(escape, table.columns)), rule, *cells(table, escape, "**{}**")]
        parts += [f"## {escape(table.title)}", "\n".join(f"| {' | '.join(r)} |" for r in rows)]
        if table.notes:
            parts.append("\n".join(f"- {escape(note)}" for note in table.notes))
    return "\n\n".join(parts) + "\n"


def show(tables: Sequence[Table]) -> None:
    console = Console(highlight=False)
    if not console.is_terminal:
        console.width = 160
    for table in tables:
        console.print(Text(f"\n{table.title}", "bold"))
        drawn = rich.table.Table(box=rich.box.SIMPLE_HEAD, show_edge=False, header_style="none")
        for (heading, column), numeric in zip(table.columns.items(), table.numeric, strict=True):
            # Headings wrap before cells do.
            width = max(*map(len, [*column, *heading.split()]), len(heading) // 2)
            justify: rich.console.JustifyMethod = "right" if numeric else "left"
            whole = not drawn.columns and width < 20  # a short name stays on one line
            drawn.add_column(
                Text(heading), justify=justify, overflow="fold", max_width=width, no_wrap=whole
            )
        for i, row in enumerate(table.rows):
            drawn.add_row(
                *(Text(c, "bold" if (i, j) in table.bold else "") for j, c in enumerate(row))
            )
        console.print(drawn)
        for note in table.notes:
            console.print(Text(f" {note}", "dim"))


def cells(table: Table, escape: Callable[[str], str], bold: str) -> list[list[str]]:
    return [
        [bold.format(escape(c)) if (i, j) in table.bold else escape(c) for j, c in enumerate(row)]
        for i, row in enumerate(table.rows)
    ]
