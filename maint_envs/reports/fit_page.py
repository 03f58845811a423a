"""A fit as one page that needs no other file."""

from base64 import b64encode
from collections.abc import Sequence
from importlib.resources import files

import jinja2
from matplotlib.figure import Figure

from maint_envs.core.types import Rows
from maint_envs.reports.figures import image_bytes


def fit_page(source: str, sections: dict[str, Sequence[str | Rows]], check: Figure, warnings: Sequence[str]) -> str:
    """Each section holds paragraphs and tables. The figure ends the section "The check"."""
    template = jinja2.Template(
        files("maint_envs.reports").joinpath("fit_page.html").read_text("utf-8"), autoescape=True
    )
    picture = b64encode(image_bytes(check)).decode()
    return template.render(source=source, sections=sections, picture=picture, warnings=warnings)
