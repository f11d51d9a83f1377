"""Tables as LaTeX that pdfLaTeX, XeLaTeX and LuaLaTeX all compile, whatever the names in them."""

import re
import textwrap
import unicodedata
from collections.abc import Sequence
from typing import Any

import pandas as pd
import xarray as xr

from workbench.report._results.rows import marked
from workbench.report._text.formats import cells
from workbench.report._text.numbers import SCORE_NAMES, series_counts, three_digits, time_unit
from workbench.report._text.tables import (
    Table,
    cautions,
    dagger,
    error_cells,
    shown_lines,
    units_of,
)

_HEADER = r"% Needs \usepackage{booktabs,graphicx}."
_SHRINK_TO_FIT = r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"
_MATHS = {
    **{"±": "pm", "\N{MULTIPLICATION SIGN}": "times", "≤": "leq", "≥": "geq", "≈": "approx"},
    **{"∞": "infty", "→": "rightarrow", "·": "cdot", "\N{SCRIPT SMALL L}": "ell", "≠": "neq"},
    **{"∇": "nabla", "∂": "partial", "√": "surd"},
}
_LETTERS = dict(zip("ßøØłŁæÆœŒ", ["ss", "o", "O", "l", "L", "ae", "AE", "oe", "OE"], strict=True))
_ESCAPES = {
    **{letter: "\\" + letter for letter in "#$%&_{}"},
    **{letter: f"{{{letter}}}" for letter in "[]*"},
    **{letter: f"$\\{name}$" for letter, name in _MATHS.items()},
    **{letter: f"\\{name}{{}}" for letter, name in _LETTERS.items()},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "°": r"$^\circ$",
    "\N{DAGGER}": r"$^\dagger$",  # the text font's is often a bitmap, which is Type 3
    "\N{DOUBLE DAGGER}": r"$^\ddagger$",
    "\N{EN DASH}": "--",
    "\N{EM DASH}": "---",
    "\N{MINUS SIGN}": "$-$",
    "\N{LEFT SINGLE QUOTATION MARK}": "`",
    "\N{RIGHT SINGLE QUOTATION MARK}": "'",
    "\N{LEFT DOUBLE QUOTATION MARK}": "``",
    "\N{RIGHT DOUBLE QUOTATION MARK}": "''",
}
_COMBINING = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327"
_ACCENTS = dict(zip(_COMBINING, "`'^~=u.\"rHvc", strict=True))
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma "
    "sigma tau upsilon phi chi psi omega"
)
# Greek letters that look like Latin ones have no command.
_CAPITALS = (
    "A B Gamma Delta E Z H Theta I K Lambda M N Xi O Pi P Sigma Sigma T Upsilon Phi X Psi Omega"
)
_ESCAPES |= {
    chr(first + place): f"$\\{name}$" if name[1:] else name
    for first, names in ((0x3B1, _GREEK), (0x391, _CAPITALS))
    for place, name in enumerate(names.split())
}
_LONG_HEADING, _LONG_CELL = 16, 32  # letters, beyond which they wrap
_CELL_WIDTH = "15em"
_SCENARIOS_IN_A_COLUMN = 2  # with more, a table shrunk to a journal's column cannot be read


def escape(text: str) -> str:
    letters = unicodedata.normalize("NFC", " ".join(text.split()))
    # A minus sign, where a hyphen would be too short.
    return re.sub(r"(^| |\{\[\})-(?=\d)", r"\1$-$", "".join(map(_letter, letters)))


def _letter(letter: str) -> str:
    if letter in _ESCAPES or (letter.isascii() and letter.isprintable()):
        return _ESCAPES.get(letter, letter)
    plain = unicodedata.normalize("NFKD", letter)
    kind = unicodedata.decomposition(letter)
    if len(plain) == 2 and plain[0].isascii() and plain[1] in _ACCENTS:
        return f"\\{_ACCENTS[plain[1]]}{{{plain[0]}}}"
    if kind.startswith("<fraction>"):
        top, bottom = plain.split("\N{FRACTION SLASH}")
        return rf"\textsuperscript{{{top}}}/\textsubscript{{{bottom}}}"
    if plain != letter and kind.startswith("<"):
        command = {"<sub>": r"\textsubscript", "<super>": r"\textsuperscript"}.get(kind.split()[0])
        return f"{command or ''}{{{''.join(map(_letter, plain))}}}"
    # pdfLaTeX stops at a letter that it has no font for.
    code = f"{{[}}U+{ord(letter):04X}{{]}}"
    return rf"\ifdefined\Umathchar {letter}\else {code}\fi{{}}" if letter.isprintable() else code


def latex(tables: Sequence[Table], label: str = "") -> str:
    """With a `label`, they are set for a paper: across both its columns, and labelled in turn."""
    parts = [_HEADER]
    for count, table in enumerate(tables, 1):
        layout = "".join("r" if numeric else "l" for numeric in table.numeric)
        headings = zip(table.columns, table.numeric, strict=True)
        head = [_row([_heading(text, "r" if numeric else "l") for text, numeric in headings])]
        own = label and f"tab:{label}" + (f"-{count}" if count > 1 else "")
        parts.append(_float(table, layout, head, own, "table*" if label else "table"))
    return "\n".join(parts)


def _heading(text: str, side: str) -> str:
    lines = r"\\{}".join(map(escape, textwrap.wrap(text, _LONG_HEADING, break_long_words=False)))
    return rf"\begin{{tabular}}[b]{{@{{}}{side}@{{}}}}{lines}\end{{tabular}}"


def _cell(text: str) -> str:
    if len(text) <= _LONG_CELL:
        return escape(text)
    return rf"\parbox[t]{{{_CELL_WIDTH}}}{{\raggedright {escape(text)}\strut}}"


def compact(root: xr.Dataset, summary: pd.DataFrame) -> str:
    """One table for a paper: a line for each method, and its error and time in each scenario."""
    scenarios = shown_lines(summary)
    every = [line for lines in scenarios.values() for line in lines]
    names = [str(name) for name in root.method.values if name in {r["method"] for r in every}]
    filters = {name: all(r["filter"] for r in every if r["method"] == name) for name in names}
    columns = {"Method": [marked(name, filters[name]) for name in names]}
    spans = [""]
    rules = ""
    heads = ["Method"]
    bold = set()
    for scenario, lines in scenarios.items():
        factor, unit = time_unit(min((r["runtime"] for r in lines if r["runtime"] > 0), default=1))
        errors = error_cells(lines)
        times = {}
        for line in lines:
            name = line["method"]
            errors[name] = marked(errors[name] + dagger(line), line["filter"] and not filters[name])
            times[name] = three_digits(line["runtime"] * factor)
            bold |= {(names.index(name), len(heads))} if line["best"] else set()
        title = escape(root.title.sel(scenario=scenario).item())
        spans.append(rf"\multicolumn{{2}}{{c}}{{{title}}}")
        rules += rf"\cmidrule(lr){{{len(heads) + 1}-{len(heads) + 2}}}"
        heads += [SCORE_NAMES[lines[0]["score"]], f"Time ({unit})"]
        columns[f"{scenario} error"] = [errors.get(name, "\N{EN DASH}") for name in names]
        columns[f"{scenario} time"] = [times.get(name, "\N{EN DASH}") for name in names]
    counts = series_counts(summary)
    caption = f"Mean error ± its standard error, and median time, over {counts} series."
    if bold:
        floors = "".join(dict.fromkeys(f", {r['floor']} aside" for r in every if r["floor"]))
        caption += f" Bold is ahead of every other method{floors}, by paired 95% intervals."
    notes = [*units_of(root, every), *cautions(root, every), *_unconverged(root, every)]
    label = re.sub(r"[^A-Za-z0-9-]", "-", str(root.attrs.get("experiment", "results")))
    table = Table(caption, columns, notes, frozenset(bold))
    layout = "l" + "lr" * len(scenarios)
    kind = "table*" if len(scenarios) > _SCENARIOS_IN_A_COLUMN else "table"
    head = [_row(spans), rules, _row(heads)]
    return f"{_HEADER}\n{_float(table, layout, head, f'tab:{label}', kind)}"


def _unconverged(root: xr.Dataset, lines: list[Any]) -> list[str]:
    return [
        f"{line['method']} did not converge on {short} of {line['ok']} series "
        f"({root.title.loc[line['scenario']].item()})."
        for line in lines
        if (short := line["ok"] - line["converged"] - line["capped"])
    ]


def _row(texts: Sequence[str]) -> str:
    return " & ".join(texts) + r" \\"


def _float(table: Table, layout: str, head: list[str], label: str = "", kind: str = "table") -> str:
    lines = [rf"\begin{{{kind}}}[htbp]", r"\centering", rf"\caption{{{escape(table.title)}}}"]
    if label:
        lines += [rf"\label{{{label}}}", r"\setlength{\tabcolsep}{4pt}"]
    lines += [r"\smallskip", _SHRINK_TO_FIT, rf"\begin{{tabular}}{{{layout}}}"]
    lines += [r"\toprule", *head, r"\midrule", *map(_row, cells(table, _cell, r"\textbf{{{}}}"))]
    lines += [r"\bottomrule", r"\end{tabular}}"]
    lines += [r"\par\smallskip\raggedright\footnotesize"]
    lines += [escape(note) + r"\par" for note in table.notes]
    return "\n".join([*lines, rf"\end{{{kind}}}", ""])
