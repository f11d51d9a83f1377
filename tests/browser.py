"""Look at pages in a real browser: python -m tests.browser FOLDER checks every page there."""

import shutil
import sys
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

from playwright.sync_api import sync_playwright

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
WIDTHS = (390, 1280)
_LOOK = """() => {
    document.querySelectorAll("details").forEach(each => each.open = true);
    const width = document.documentElement.clientWidth;
    const isCut = each => each.getBoundingClientRect().right > width + 1
        || (each.clientWidth > 0 && each.scrollWidth > each.clientWidth + 1);
    return {
        cut: [...document.body.querySelectorAll("*")].filter(isCut).map(each => each.tagName),
        blank: [...document.images].filter(each => !each.naturalWidth).map(each => each.alt),
        links: [...document.links].map(each => each.href),
        ids: [...document.querySelectorAll("[id]")].map(each => each.id),
    };
}"""


@contextmanager
def offline_page():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=["--disable-quic"])
        yield browser.new_page(offline=True)


def faults(page, folder):
    """What is cut off, does not load or leads nowhere, on a phone and on a laptop."""
    for width in WIDTHS:
        page.set_viewport_size({"width": width, "height": 800})
        for file in sorted(folder.resolve().glob("*.html")):
            page.goto(file.as_uri())
            seen = page.evaluate(_LOOK)
            if seen["cut"]:
                yield f"{file.name} cuts off a {seen['cut'][0]} at {width} pixels"
            yield from (f"{file.name} lacks the picture {name}" for name in seen["blank"])
            for link in map(urlsplit, seen["links"]):
                exists = link.scheme == "file" and Path(url2pathname(link.path)).is_file()
                if not exists or link.fragment not in ("", *seen["ids"]):
                    yield f"{file.name} has a dead link to {link.geturl()}"


if __name__ == "__main__":
    with offline_page() as opened:
        sys.exit("\n".join(faults(opened, Path(sys.argv[1]))) or 0)
