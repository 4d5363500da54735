"""Figures in one style, made without pyplot, and their files."""

import io
import logging
import re
import warnings
from base64 import b64encode
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import font_manager, style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from daclab.atomic import atomic_write
from daclab.report.drawing.palette import GREY, INK, MUTED

WIDTH_IN = 10.0
_FONT = "DejaVu Sans"
# For scripts that DejaVu lacks, on Windows, macOS and Linux.
_OTHER_SCRIPTS = (
    *("Microsoft YaHei", "Yu Gothic", "Malgun Gothic", "Nirmala UI", "Leelawadee UI"),
    *("Arial Unicode MS", "Hiragino Sans", "Apple SD Gothic Neo"),
    *("Noto Sans CJK JP", "WenQuanYi Micro Hei", "WenQuanYi Zen Hei", "Droid Sans Fallback"),
    *("Noto Sans Devanagari", "Noto Sans Thai"),
)
# An SVG's text is set by whatever shows it. Verdana is as wide as DejaVu.
_SVG_FONTS = f"'{_FONT}', Verdana, sans-serif".encode()
_HEADING_IN = 0.68
_STYLE = {
    "svg.fonttype": "none",
    "font.size": 9.5,
    "text.color": INK,
    "axes.edgecolor": GREY,
    "axes.labelcolor": MUTED,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlelocation": "left",
    "axes.titlesize": 10.5,
    # A stated height spares matplotlib from measuring the panel to place its title.
    "axes.titley": 1.0,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 9),
    "grid.color": "#e7eaee",
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "xtick.bottom": False,
    "ytick.left": False,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "lines.linewidth": 1.4,
    "svg.hashsalt": "daclab",
}


@cache
def _families() -> list[str]:
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return [_FONT, *(name for name in _OTHER_SCRIPTS if name in installed)]


@contextmanager
def styled() -> Iterator[None]:
    """Our style, whatever the user's own matplotlib settings are."""
    with (
        style.context(["default", _STYLE, {"font.family": _families()}]),
        warnings.catch_warnings(),
    ):
        # Only a PNG needs the glyph from a font of this machine.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        # A font for another script may have no bold, which is no news to a user.
        log = logging.getLogger("matplotlib.font_manager")
        level = log.level
        log.setLevel(logging.ERROR)
        try:
            yield
        finally:
            log.setLevel(level)


class Picture(Figure):
    """A figure that keeps its style when drawn later, and shows in a notebook without pyplot."""

    def draw(self, renderer: Any) -> None:
        with styled():
            super().draw(renderer)

    def _repr_png_(self) -> bytes:
        return render(self, "png", dpi=100)


def new_picture(height_in: float) -> Picture:
    return Picture(figsize=(WIDTH_IN, height_in))


def add_panel(
    figure: Figure,
    box_in: tuple[float, float, float, float],
    x_label: str,
    y_label: str,
    title: str = "",
) -> Axes:
    """`box_in` is left, top, width and height. Layout engines would double the drawing time."""
    left, top, width, height = box_in
    across, down = figure.get_size_inches()
    panel = figure.add_axes(
        (left / across, 1 - (top + height) / down, width / across, height / down)
    )
    panel.set(xlabel=x_label, ylabel=y_label, title=title)
    panel.xaxis.set_label_coords(0.5, -0.3 / height)
    panel.yaxis.set_label_coords(-0.58 / width, 0.5)
    panel.locator_params(nbins=6, steps=[1, 2, 5, 10])
    return panel


def add_heading(figure: Figure, title: str, subtitle: str) -> None:
    """Two lines in the top 0.7 inch, for a picture that travels alone. A page leaves them out."""
    height_in = figure.get_figheight()
    figure.text(0.02, 1 - 0.32 / height_in, title, size=13, weight="bold", gid="heading")
    figure.text(0.02, 1 - 0.56 / height_in, subtitle, color=MUTED, gid="heading-2")


def legend_above(panel: Axes, columns: int = 4) -> None:
    panel.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=columns, borderaxespad=0.1)


def literal(text: object, limit: int = 40) -> str:
    """A user's text, safe to draw: never mathtext, and with a box for what is no character."""
    shown = str(text)
    if len(shown) > limit:
        # Serial numbers and paths differ at the end.
        shown = f"{shown[: limit // 2]}…{shown[-((limit - 1) // 2) :]}"
    drawable = (c if c.isprintable() else " " if c.isspace() else "□" for c in shown)
    return "".join(drawable).replace("$", r"\$")


def render(figure: Figure, kind: str, dpi: int = 150) -> bytes:
    """The figure as "png" or "svg". The same figure gives the same bytes."""
    options: dict[str, Any] = (
        {"metadata": {"Date": None}} if kind == "svg" else {"pil_kwargs": {"compress_level": 3}}
    )
    stream = io.BytesIO()
    with styled():
        figure.savefig(stream, format=kind, dpi=dpi, **options)
    if kind != "svg":
        return stream.getvalue()
    return re.sub(rf"'{_FONT}'(, '[\w ]+')*".encode(), _SVG_FONTS, stream.getvalue())


def _heading_in(figure: Figure) -> float:
    return _HEADING_IN * any(text.get_gid() == "heading" for text in figure.texts)


def _without_heading(figure: Figure, svg: bytes) -> bytes:
    """A page has a heading of its own."""
    width, top = 72 * figure.get_figwidth(), 72 * _heading_in(figure)
    height = 72 * figure.get_figheight() - top
    frame = f'height="{height:g}pt" viewBox="0 {top:g} {width:g} {height:g}"'.encode()
    svg = re.sub(rb'height="[^"]*" viewBox="[^"]*"', frame, svg, count=1)
    return re.sub(rb'<g id="heading(-2)?">.*?</g>', b"", svg, flags=re.S)


def inline(figure: Figure) -> str:
    """The figure as an address that a page can hold."""
    svg = _without_heading(figure, render(figure, "svg"))
    return f"data:image/svg+xml;base64,{b64encode(svg).decode('ascii')}"


def save(figure: Figure, folder: Path, stem: str) -> None:
    """Write the PNG and the SVG."""
    for kind in ("png", "svg"):
        image = render(figure, kind)
        with atomic_write(folder / f"{stem}.{kind}", "wb") as file:
            file.write(image)


def columns(rows: list[dict[str, Any]], *keys: str) -> list[Any]:
    """These keys of each row, as an array for each key."""
    return [np.array([row[key] for row in rows]) for key in keys]
