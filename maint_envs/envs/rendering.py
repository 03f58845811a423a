"""Text and pictures of a model's gauges. They show only what the observation shows."""

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from maint_envs.core.model import Gauge, Model

WIDTH, HEIGHT = 512, 240
GOOD, WORN, STOCK, INK = np.array([70, 160, 110]), np.array([205, 70, 55]), (80, 135, 200), (45, 50, 60)


def render(model: Model, box: np.ndarray, time: float, mode: str | None) -> str | np.ndarray | None:
    if mode is None:
        return None
    title, gauges = f"{model.name}, time {time:.1f}", model.gauges(box)
    return _text(title, gauges) if mode == "ansi" else _picture(title, gauges)


def _text(title: str, gauges: list[Gauge]) -> str:
    width = max(len(gauge.label) for gauge in gauges)
    lines = [f"{label:<{width}} [{'#' * round(20 * fraction):.<20}] {text}" for label, fraction, text in gauges]
    return "\n".join([title, *lines]) + "\n"


def _picture(title: str, gauges: list[Gauge]) -> np.ndarray:
    image = Image.new("RGB", (WIDTH, HEIGHT), "white")
    draw, font = ImageDraw.Draw(image), ImageFont.load_default(14)
    draw.text((16, 12), title, INK, font)
    machine, *tanks = gauges
    colour = tuple((GOOD + machine.fraction * (WORN - GOOD)).astype(int).tolist())
    slot = min(110, 340 / max(len(tanks), 1))
    if tanks:
        draw.line((150, 176, 165 + slot * (len(tanks) - 0.5), 176), INK, 4)
    draw.rounded_rectangle((20, 80, 150, 190), 10, colour, INK, 2)
    for angle in np.arange(8) * np.pi / 4:  # a cogwheel
        draw.line((85, 135, 85 + 36 * np.cos(angle), 135 + 36 * np.sin(angle)), "white", 11)
    draw.ellipse((59, 109, 111, 161), colour, "white", 13)
    draw.text((85, 68), machine.label, INK, font, anchor="mm")
    draw.text((85, 206), machine.text, INK, font, anchor="mm")
    small = ImageFont.load_default(int(np.clip(slot / 5.5, 6, 14)))
    for index, tank in enumerate(tanks):
        middle = 165 + slot * (index + 0.5)
        left, right = middle - 0.32 * slot, middle + 0.32 * slot
        draw.rectangle((left, 80, right, 190), "white")
        draw.rectangle((left, 190 - 110 * tank.fraction, right, 190), STOCK)
        draw.rectangle((left, 80, right, 190), None, INK, 2)
        draw.text((middle, 68), tank.label, INK, small, anchor="mm")
        draw.text((middle, 206), tank.text, INK, small, anchor="mm")
    return np.array(image)
