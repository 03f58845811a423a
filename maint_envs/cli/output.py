"""Printing. Results go to standard output, and notes to standard error."""

import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from rich.console import Console
from rich.table import Table
from rich.text import Text

from maint_envs.core.display import in_one_line, say
from maint_envs.core.files import write_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PICTURE_KINDS = (".png", ".svg", ".pdf")


def show_table(rows: Sequence[Iterable[object]], most: int | None = None, total: int = 0) -> None:
    """Print a table. `total` is the number of rows below the header, if not all of them are given."""
    shown = rows if most is None else rows[: most + 1]
    header, *body = ([Text(in_one_line(str(cell))) for cell in row] for row in shown)
    table = Table(box=None, pad_edge=False)
    for title in header:
        table.add_column(title, overflow="fold")
    for row in body:
        table.add_row(*row)
    Console(width=None if sys.stdout.isatty() else 250).print(table)
    left_out = max(total, len(rows) - 1) - len(body)
    if left_out:
        say(f"... and {left_out:,} more rows; a CSV file has them all")


def save(path: Path, content: str | bytes, force: bool) -> None:
    say(f"wrote {write_file(path, content, force)}", sys.stderr)


def save_figure(path: Path, figure: "Figure", force: bool) -> None:
    from maint_envs.core.figures import image_bytes

    save(path, image_bytes(figure, path.suffix[1:].lower()), force)


def check_pictures(*paths: Path | None) -> None:
    for path in paths:
        if path is not None and path.suffix.lower() not in PICTURE_KINDS:
            raise ValueError(f"{path}: a picture's name must end in {', '.join(PICTURE_KINDS)}")
