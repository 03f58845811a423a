"""A fit as one page that needs no other file."""

from base64 import b64encode
from collections.abc import Mapping, Sequence
from importlib.resources import files

import jinja2
from matplotlib.figure import Figure

from maint_envs.reports.figures import image_bytes
from maint_envs.types import Rows


def fit_page(
    source: str,
    headlines: Sequence[str],
    cautions: Sequence[str],
    sections: Mapping[str, Sequence[str | Rows | Figure]],
) -> str:
    """Each section holds paragraphs, tables and figures."""
    text = files("maint_envs.reports").joinpath("fit_page.html").read_text("utf-8")
    blocks = {title: [_block(each) for each in section if each != ""] for title, section in sections.items()}
    return jinja2.Template(text, autoescape=True).render(
        source=source, headlines=headlines, cautions=cautions, sections=blocks
    )


def _block(content: str | Rows | Figure) -> dict[str, object]:
    if isinstance(content, Figure):
        return {"picture": b64encode(image_bytes(content)).decode(), "text": content.axes[0].get_title()}
    if isinstance(content, str):
        return {"text": content}
    return {"rows": content}
