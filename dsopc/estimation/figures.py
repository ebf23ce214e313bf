"""Figures of several panels. They do not use pyplot, so they need no display and leave a caller's plots alone."""

from __future__ import annotations

import io
import math
import os
from pathlib import Path
from typing import Any

from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from dsopc.estimation.settings import SettingError
from dsopc.files import replacing

FORMATS = [name for name in ("png", "pdf", "svg", "eps", "jpg") if name in FigureCanvasBase.get_supported_filetypes()]


def panels(number: int, width: float = 4.2, height: float = 3.1) -> tuple[Figure, list[Any]]:
    columns = min(number, 2 if number == 4 else 3)
    rows = math.ceil(number / columns)
    figure = Figure(figsize=(max(width * columns, 6), max(height * rows, 4)), layout="constrained")
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(number)]
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
    return figure, axes


def displayable(figure: Figure) -> Figure:
    """A notebook shows a figure by itself only once pyplot has been used, unless the figure offers a picture."""

    def picture() -> bytes:
        figure.savefig(buffer := io.BytesIO(), format="png")
        return buffer.getvalue()

    vars(figure)["_repr_png_"] = picture
    return figure


def check_format(path: str | os.PathLike[str]) -> None:
    if Path(path).suffix[1:].lower() not in FORMATS:
        raise SettingError(f"a plot's name must end in one of .{', .'.join(FORMATS)}, unlike {path}")


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    with replacing(path) as partial:
        figure.savefig(partial, dpi=130, format=Path(path).suffix[1:].lower())
