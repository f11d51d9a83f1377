"""What the site adds to the Markdown, which has no directives so that it reads well anywhere."""

import re
import shutil
from pathlib import Path

ROOT = Path(__file__).parents[2]


def linked_tables():
    """The experiments' tables that a page links to. They become pages too."""
    text = "".join(page.read_text("utf-8") for page in ROOT.glob("docs/*.md"))
    return sorted(set(re.findall(r"\]\(\.\./(results/[\w-]+/table\.md)", text)))


def contents(readme):
    """The sidebar, from the README's last table: each line is a heading and its pages."""
    trees = ""
    for heading, cell in re.findall(
        r"^\| (.+?) \|(.*\]\(docs/.*)", readme.split("## Manual")[1], re.M
    ):
        pages = "\n".join(re.findall(r"\]\((docs/[\w-]+)\.md\)", cell))
        trees += f"\n```{{toctree}}\n:hidden:\n:caption: {heading}\n\n{pages}\n```\n"
    return trees


def extend(app, name, source):
    if name == "README":
        source[0] += contents(source[0])
    elif name == "docs/reference":
        source[0] += "\n## In full\n\n```{toctree}\n:glob:\n:maxdepth: 1\n\napi/*\n```\n"
    elif name == "docs/gallery":  # each script stands under the paragraph that links to it
        shown = r"\g<0>\n\n```{literalinclude} \1\n```"
        source[0] = re.sub(r"\]\((\.\./examples/\w+\.py)\).*(?:\n.+)*", shown, source[0])
    elif name.startswith("results/"):
        head = f"---\norphan: true\nno-search: true\n---\n# Results of `{name.split('/')[1]}`\n\n"
        source[0] = head + source[0]


def open_at_the_readme(app, error):
    if error is None:
        shutil.copy(app.outdir / "README.html", app.outdir / "index.html")


def setup(app):
    app.connect("source-read", extend)
    app.connect("build-finished", open_at_the_readme)
