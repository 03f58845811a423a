"""What all figures share. Nothing here touches pyplot, so no window opens."""

import io
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import matplotlib as mpl
from matplotlib.figure import Figure

P = ParamSpec("P")
T = TypeVar("T")
_STYLE: Any = {
    "text.parse_math": False,
    "text.usetex": False,
    "font.size": 9,
    "axes.formatter.limits": (-7, 10),
    "axes.formatter.useoffset": False,
    "figure.titlesize": 10,
    "pdf.fonttype": 42,  # many publishers refuse the default, Type 3
}
_WITHOUT_STAMPS = {"png": {"Software": None}, "pdf": {"CreationDate": None}}  # so that a figure is the same each time


def plain_text(draw: Callable[P, T]) -> Callable[P, T]:
    """Make a function draw users' names as they are, even with dollar signs."""

    @wraps(draw)
    def styled(*args: P.args, **kwargs: P.kwargs) -> T:
        with mpl.rc_context(_STYLE):
            return draw(*args, **kwargs)

    return styled


def new_figure(width: float = 5.2, height: float = 3.4) -> Figure:
    return Figure((width, height), layout="constrained")


@plain_text
def image_bytes(figure: Figure, kind: str = "png") -> bytes:
    out = io.BytesIO()
    figure.savefig(out, format=kind, dpi=130, metadata=_WITHOUT_STAMPS.get(kind))
    return out.getvalue()
