"""The one report path: sections of text, tables and figures become a page and its files."""

import base64
import dataclasses
from collections.abc import Callable, Sequence
from pathlib import Path

import matplotlib.figure
import matplotlib.style
from matplotlib import ticker
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.transforms import Bbox

from s2ijax.files import read_json, replacing, write_text
from s2ijax.report import style
from s2ijax.report.html import TEMPLATES
from s2ijax.report.table import Table

KINDS = {
    "simulated": "Every signal was made by a program. Nothing here is evidence about patients.",
    "semi-synthetic": "Real recordings were mixed with simulated ones. This is no clinical result.",
    "real": "Measured on the recordings that the run was given.",
}
_DPI = 220
_STAMP = 0.14
"""Inches under each figure for the kind of data."""


@dataclasses.dataclass(frozen=True, eq=False)
class Figure:
    """A figure of a report, which is drawn when the page is written. Sizes are in inches."""

    name: str
    """The stem of its PNG and PDF files in `figures/`."""
    title: str
    draw: Callable[[matplotlib.figure.Figure], object]
    """Fills an empty figure. It is called with the style in force."""
    caption: str = ""
    height: float = 3.0
    width: float = style.WIDTH


Block = str | Table | Figure
"""Text is a paragraph, and is never read as markup."""


@dataclasses.dataclass(frozen=True, eq=False)
class PageSection:
    """A heading, and what stands under it."""

    title: str
    blocks: Sequence[Block]
    """A section with none is left out."""


@dataclasses.dataclass(frozen=True, eq=False)
class Page:
    """A whole report."""

    title: str
    answer: Sequence[str]
    """What was found, in a paragraph or a few. The first is the headline."""
    sections: Sequence[PageSection]


def write_page(page: Page, folder: Path) -> None:
    """Write `report.html`, `tables/` and `figures/` into a workdir.

    The kind of data, the reader's notes and the versions come from the workdir's `config.json`.
    """
    run = read_json(folder / "config.json")
    kind = run["data"]["kind"]
    sections = [section for section in page.sections if section.blocks]
    images = {}
    for block in (block for section in sections for block in section.blocks):
        if isinstance(block, Table):
            block.write(folder / "tables", kind)
        elif isinstance(block, Figure):
            png = save_figure(block, folder / "figures", kind).read_bytes()
            images[block.name] = base64.b64encode(png).decode()
    html = TEMPLATES.get_template("report.html").render(
        page=page, sections=sections, images=images, run=run, meaning=KINDS.get(kind, "")
    )
    write_text(folder / "report.html", html)


def save_figure(figure: Figure, folder: Path, kind: str) -> Path:
    """Write a figure as PDF and PNG.

    Args:
        figure: What to draw.
        folder: Where the two files go.
        kind: The kind of data, which is stamped under the figure.

    Returns:
        The path of the PNG file.
    """
    with matplotlib.style.context(["default", style.RC]):
        canvas = matplotlib.figure.Figure((figure.width, figure.height))
        layout = ConstrainedLayoutEngine()
        canvas.set_layout_engine(layout)
        figure.draw(canvas)
        _plain_log_ticks(canvas)
        # The layout is the slow part, so it is done once for both files.
        layout.execute(canvas)
        canvas.set_layout_engine(None)
        stamp = f"{kind.capitalize()} data"
        canvas.text(0.995, 0, stamp, ha="right", va="top", size=7, color="#555555")
        box = Bbox.from_extents(0, -_STAMP, figure.width, figure.height)
        for suffix, metadata in (("pdf", {"CreationDate": None}), ("png", {})):
            with replacing(folder / f"{figure.name}.{suffix}") as scratch:
                canvas.savefig(scratch, dpi=_DPI, bbox_inches=box, metadata=metadata)
    return folder / f"{figure.name}.png"


def _plain_log_ticks(canvas: matplotlib.figure.Figure) -> None:
    """A logarithmic axis labels its ticks in mathtext, which the style turns off."""
    for axis in (axis for axes in canvas.axes for axis in (axes.xaxis, axes.yaxis)):
        if isinstance(axis.get_major_formatter(), ticker.LogFormatterMathtext):
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(ticker.NullFormatter())
            low, high = sorted(axis.get_view_interval())
            if axis.get_scale() == "log" and high < 50 * low:
                axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
