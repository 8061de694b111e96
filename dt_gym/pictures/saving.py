"""Writing a picture atomically, in the format that its name asks for."""

from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import BadInput
from ..files import atomic

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = (".png", ".pdf", ".svg", ".jpg")
_SCREEN_DPI = 110


def require_picture_name(path: Path) -> None:
    """Refuse a name whose ending is not a format that can be written."""
    if path.suffix.lower() not in FORMATS:
        raise BadInput(f"{path}: end the name of a picture in {', '.join(FORMATS)}")


def save_figure(figure: "Figure", path: Path) -> None:
    """Write a figure, with embedded fonts in a PDF."""
    from matplotlib import rc_context

    from .style import EMBEDDED_FONTS, PRINT_DPI, PaperFigure

    require_picture_name(path)
    with atomic(path) as draft, rc_context(EMBEDDED_FONTS):
        figure.savefig(draft, dpi=PRINT_DPI if isinstance(figure, PaperFigure) else _SCREEN_DPI)
