"""The reference's pages, written to docs/api from the library, its registry and its commands."""

import contextlib
import inspect
import io
import pkgutil
import re
import shutil
import textwrap
from importlib import import_module

from sphinx.ext.napoleon import GoogleDocstring

import simulators
import workbench
from workbench._model.methods import all_methods
from workbench.cli import main

PACKAGES = ("analysis", "harness", "measurements", "priors", "readers", "report", "toolkit")
# Classes that public functions return, and that nobody imports.
RETURNED = (
    "workbench.fitting._result.Fit",
    "workbench.fitting._cross_validation.CrossValidation",
    "workbench._model.state_space.StateSpace",
    "workbench._numerics.law.Law",
    "workbench.measurements._channels.Channels",
)


def heading(text, rule="-"):
    return f"{text}\n{rule * len(text)}\n\n"


def literal(text):
    return f".. code-block:: text\n\n{textwrap.indent(text, '   ')}\n\n"


def module(name, members=""):
    return f".. automodule:: {name}\n   :members: {members}\n\n"


def help_of(*command):
    with contextlib.redirect_stdout(io.StringIO()) as said, contextlib.suppress(SystemExit):
        main([*command, "--help"])
    return said.getvalue()


def commands():
    names = re.findall(r"^  (\w+)", help_of().split("Commands:")[1], re.M)
    return "".join(heading(f"workbench {name}") + literal(help_of(name)) for name in names)


def methods(config):
    page = ""
    for name, method in sorted(all_methods().items()):
        if method.function.__module__.startswith(("workbench.", "baselines.")):
            settings = "".join(f", {key}={value!r}" for key, value in method.defaults.items())
            page += heading(name) + f'``solve(problem, "{name}"{settings})``\n\n'
            about = f"{inspect.getdoc(method.function)}\n\nIt accepts {method.accepts}."
            page += f"{GoogleDocstring(as_rst(about), config)}\n\n"
    return page


def library():
    names = ", ".join(name for name in workbench.__all__ if name not in PACKAGES)
    returned = "".join(f".. autoclass:: {name}()\n   :members:\n\n" for name in RETURNED)
    return module("workbench", names) + heading("What these return") + returned


def simulated():
    names = [f"simulators.{found.name}" for found in pkgutil.iter_modules(simulators.__path__)]
    return "".join(heading(name) + module(name) for name in names)


def write_pages(app):
    pages = {"Commands": commands(), "Methods": methods(app.config), "simulators": simulated()}
    pages["workbench"] = library()
    for name in PACKAGES:
        public = ", ".join(import_module(f"workbench.{name}").__all__)
        pages[f"workbench.{name}"] = module(f"workbench.{name}", public)
    folder = app.srcdir / "docs/api"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for title, page in pages.items():
        (folder / f"{title.lower()}.rst").write_text(heading(title, "=") + page, "utf-8")


def as_rst(docstring):
    """Docstrings are plain text: an indented paragraph is a formula, and | and * are no markup."""
    paragraphs = []
    for paragraph in docstring.split("\n\n"):
        if paragraph.startswith(" "):
            paragraphs.append(literal(paragraph).rstrip())
        else:
            escaped = re.sub(r"(`[^`]*`)|[|*]", lambda m: m[1] or rf"\{m[0]}", paragraph)
            paragraphs.append(escaped)
    return "\n\n".join(paragraphs)


def convert(app, kind, name, thing, options, lines):
    # Sphinx would read the first of two attributes that share a line as the second one's type.
    text = re.sub(r"(?m)^    \w+(, \w+)+:", lambda m: m[0].replace(", ", ","), "\n".join(lines))
    lines[:] = as_rst(text).split("\n")


def setup(app):
    app.connect("builder-inited", write_pages)
    app.connect("autodoc-process-docstring", convert, priority=400)  # before napoleon reads them
