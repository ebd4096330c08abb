"""`python -m tests.read_site` tries the built site in Chromium: pages, links, pictures, formulas and the search."""

import re
import sys
from pathlib import Path
from urllib.parse import unquote, urldefrag

import nbformat

from tests.browser import chromium

SITE = Path(__file__).parents[1] / "build" / "site"
_LOOK = """() => ({
    links: [...document.querySelectorAll("a[href]")].map(each => each.href),
    anchors: [...document.querySelectorAll("[id]")].map(each => each.id),
    broken: [...document.images].filter(each => !each.naturalWidth).map(each => each.src),
    formulas: [...document.querySelectorAll("math")].map(each => each.textContent),
    text: document.body.innerText,
})"""
_DRAWN = """() => {
    const plots = document.querySelectorAll("[data-root-id]").length;
    return Bokeh.documents.length === plots && Bokeh.documents.every(each => each.is_idle);
}"""


def read(page, path):
    page.goto(path.as_uri())
    if path.parent.name == "notebooks":
        page.wait_for_function(_DRAWN)
    return page.evaluate(_LOOK)


def faults_of(seen, pages):
    yield from (f"no picture {each}" for each in seen["broken"])
    yield from (f"an unknown command in {each}" for each in seen["formulas"] if "\\" in each)
    if "Traceback (most recent call last):\n  File" in seen["text"]:
        yield "a traceback"
    for link in {each for each in seen["links"] if each.startswith("file:")}:
        address, anchor = urldefrag(link)
        if not Path(unquote(address.removeprefix("file://"))).is_file():
            yield f"no file {link}"
        elif anchor and address in pages and unquote(anchor) not in pages[address]["anchors"]:
            yield f"no anchor {link}"


def notebook_faults(book, plot):
    """A plot that fails while it is drawn, or a command that fails, only prints its error."""
    for cell in (each for each in book.cells if each.cell_type == "code"):
        printed = "".join(each.get("text", "") for each in cell.outputs)
        if any(word in printed for word in ("Traceback", "error:", "not found")):
            yield printed
        if ".plot." in cell.source and not any(plot in str(each.get("data")) for each in cell.outputs):
            yield f"no plot from {cell.source}"


def main():
    faults = []
    for path in sorted((SITE.parents[1] / "notebooks").glob("*.ipynb")):
        executed = nbformat.read(SITE.parent / "jupyter_execute" / "notebooks" / path.name, 4)
        faults += [f"{path.name}: {fault}" for fault in notebook_faults(executed, plot="data-root-id")]
    with chromium() as browser:
        page = browser.new_page()
        page.route(re.compile("^https?:"), lambda route: route.abort())
        page.on("pageerror", lambda error: faults.append(f"{page.url}: {error}"))
        page.on("requestfailed", lambda request: faults.append(f"{page.url}: no {request.url}"))
        pages = {path.as_uri(): read(page, path) for path in sorted(SITE.rglob("*.html"))}
        page.goto(f"{(SITE / 'search.html').as_uri()}?q=Molchan")
        page.wait_for_selector("ul.search a[href*=glossary]")
    faults += [f"{address}: {fault}" for address, seen in pages.items() for fault in faults_of(seen, pages)]
    links, formulas = (sum(len(each[key]) for each in pages.values()) for key in ("links", "formulas"))
    print(f"{len(pages)} pages, {links:,} links, {formulas} formulas: {len(faults)} faults", *faults, sep="\n")
    sys.exit(bool(faults))


if __name__ == "__main__":
    main()
