"""Text and pictures of a model's gauges. They show only what the observation shows."""

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from maint_envs.core.display import in_one_line
from maint_envs.core.model import Gauge, Model

BAR_LENGTH = 20  # characters

# In pixels.
WIDTH = 512
HEIGHT = 240
LABEL_LINE = 68
TOP = 80
PIPE_LINE = 176
BOTTOM = 190
READING_LINE = 206
MACHINE_LEFT = 20
MACHINE_RIGHT = 150
TANKS_LEFT = 165
TANKS_WIDTH = 340
WIDEST_TANK_SLOT = 110
FONT_SIZE = 14

GOOD = np.array([70, 160, 110])
WORN = np.array([205, 70, 55])
STOCK = (80, 135, 200)
INK = (45, 50, 60)


def render(model: Model, observation: np.ndarray, time: float, mode: str | None) -> str | np.ndarray | None:
    if mode is None:
        return None
    title = f"{model.name}, time {time:.1f}"
    if mode == "ansi":
        return _text(title, model.gauges(observation))
    return _picture(title, model.gauges(observation))


def _text(title: str, gauges: list[Gauge]) -> str:
    label_width = max(len(gauge.label) for gauge in gauges)
    lines = [title]
    for gauge in gauges:
        bar = "#" * round(BAR_LENGTH * gauge.fraction)
        lines.append(f"{gauge.label.ljust(label_width)} [{bar.ljust(BAR_LENGTH, '.')}] {gauge.text}")
    return "".join(f"{in_one_line(line)}\n" for line in lines)


def _picture(title: str, gauges: list[Gauge]) -> np.ndarray:
    """Draw the scene. The first gauge is a machine, and the others are tanks on a pipe from it."""
    image = Image.new("RGB", (WIDTH, HEIGHT), "white")
    draw = ImageDraw.Draw(image)
    draw.text((16, 12), title, INK, ImageFont.load_default(FONT_SIZE))

    machine, *tanks = gauges
    slot = min(WIDEST_TANK_SLOT, TANKS_WIDTH / max(len(tanks), 1))
    middles = [TANKS_LEFT + slot * (number + 0.5) for number in range(len(tanks))]
    if tanks:
        draw.line((MACHINE_RIGHT, PIPE_LINE, middles[-1], PIPE_LINE), INK, width=4)
    _draw_machine(draw, machine)
    for tank, middle in zip(tanks, middles, strict=True):
        _draw_tank(draw, tank, middle, slot)
    return np.array(image)


def _draw_machine(draw: ImageDraw.ImageDraw, machine: Gauge) -> None:
    """Draw a cogwheel in a box whose colour shows the wear."""
    colour = tuple((GOOD + machine.fraction * (WORN - GOOD)).astype(int).tolist())
    draw.rounded_rectangle((MACHINE_LEFT, TOP, MACHINE_RIGHT, BOTTOM), radius=10, fill=colour, outline=INK, width=2)
    x = (MACHINE_LEFT + MACHINE_RIGHT) // 2
    y = (TOP + BOTTOM) // 2
    for angle in np.arange(8) * np.pi / 4:
        draw.line((x, y, x + 36 * np.cos(angle), y + 36 * np.sin(angle)), "white", width=11)
    draw.ellipse((x - 26, y - 26, x + 26, y + 26), fill=colour, outline="white", width=13)
    _draw_captions(draw, machine, x, FONT_SIZE)


def _draw_tank(draw: ImageDraw.ImageDraw, tank: Gauge, middle: float, slot: float) -> None:
    left = middle - 0.32 * slot
    right = middle + 0.32 * slot
    surface = BOTTOM - (BOTTOM - TOP) * tank.fraction
    draw.rectangle((left, TOP, right, BOTTOM), fill="white")
    draw.rectangle((left, surface, right, BOTTOM), fill=STOCK)
    draw.rectangle((left, TOP, right, BOTTOM), outline=INK, width=2)
    _draw_captions(draw, tank, middle, font_size=int(np.clip(slot / 5.5, 6, FONT_SIZE)))


def _draw_captions(draw: ImageDraw.ImageDraw, gauge: Gauge, middle: float, font_size: int) -> None:
    font = ImageFont.load_default(font_size)
    draw.text((middle, LABEL_LINE), gauge.label, INK, font, anchor="mm")
    draw.text((middle, READING_LINE), gauge.text, INK, font, anchor="mm")
