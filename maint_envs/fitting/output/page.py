"""A fit as one page that needs no other file."""

from base64 import b64encode
from datetime import date
from importlib.resources import files

import jinja2

from maint_envs.core.figures import image_bytes
from maint_envs.fitting.output.text import CHECK, Block, FitText


def fit_page(source: str, text: FitText) -> str:
    report = text.report
    sections = dict(text.sections)
    sections[CHECK] = [*sections[CHECK], text.draw_check]
    template = files("maint_envs.fitting.output").joinpath("page.html").read_text("utf-8")
    return jinja2.Template(template, autoescape=True).render(
        source=source,
        made=date.today().isoformat(),
        headlines=report.headlines or ["There is no advice, since no costs were given."],
        facts=text.facts(),
        notes=report.notes,
        sections={title: list(filter(None, map(_block, section))) for title, section in sections.items()},
    )


def _block(content: Block) -> dict[str, object] | None:
    if isinstance(content, str):
        return {"text": content}
    if not callable(content):
        return {"rows": content}
    figure = content()
    if figure is None:
        return None
    return {"picture": b64encode(image_bytes(figure)).decode(), "text": figure.axes[0].get_title()}
