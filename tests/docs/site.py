"""Check a built site, as `make docs` does: python -m tests.docs.site FOLDER.

Every link and anchor must exist, nothing may load from a network, every formula must be MathML,
and every public name must be in the reference.
"""

import re
import sys
from html.parser import HTMLParser
from importlib import import_module
from pathlib import Path
from urllib.parse import unquote, urlsplit

PACKAGES = ("measurements", "priors", "toolkit", "harness", "report", "readers", "analysis")


class Page(HTMLParser):
    def __init__(self, file):
        super().__init__()
        self.ids, self.links, self.text = set(), [], file.read_text("utf-8")
        self.feed(self.text)

    def handle_starttag(self, tag, attrs):
        self.ids |= {value for name, value in attrs if name == "id"}
        self.links += [(tag, urlsplit(value)) for name, value in attrs if name in ("href", "src")]


def faults(folder, names=()):
    pages = {file.resolve(): Page(file) for file in folder.rglob("*.html")}
    for file, page in pages.items():
        for tag, link in page.links:
            target = (file.parent / unquote(link.path)).resolve() if link.path else file
            if link.netloc:
                if tag != "a":
                    yield f"{file.name} loads {link.geturl()}"
            elif not target.exists() or (link.fragment and link.fragment not in pages[target].ids):
                yield f"{file.name} has a broken link to {link.geturl()}"
        # The converter passes on a command that it does not know.
        for command in re.findall(r"<m[io][^>]*>(\\\w+)", page.text):
            yield f"{file.name} has {command} in a formula"
    for sheet in folder.rglob("*.css"):
        if re.search(r"(url\(|@import)\W*(https?:)?//", sheet.read_text("utf-8")):
            yield f"{sheet.name} loads from a network"
    for name in set(names).difference(*(page.ids for page in pages.values())):
        yield f"the reference lacks {name}"


def public_names():
    modules = ("workbench", *(f"workbench.{package}" for package in PACKAGES))
    return [
        f"{m}.{name}" for m in modules for name in import_module(m).__all__ if name not in PACKAGES
    ]


if __name__ == "__main__":
    sys.exit("\n".join(faults(Path(sys.argv[1]), public_names())) or 0)
