"""The command line: arguments in, text out."""

import io
import sys
import warnings

import typer

from maint_envs import __version__
from maint_envs.cli import advise, fit, models, runs, scoring
from maint_envs.core.display import note, say
from maint_envs.errors import NotConvergedError

app = typer.Typer(
    help="Maintenance environments and their solvers. ENV is an id, such as BufferedUnit, or a model file.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command("list")(models.list_models)
app.command()(models.template)
app.command()(models.solve)
app.command()(runs.train)
app.command()(scoring.evaluate)
app.command()(scoring.migrate)
app.command()(runs.benchmark)
app.command()(runs.report)
app.command()(advise.advise)
app.add_typer(fit.app, name="fit")


def _show_version(asked: bool) -> None:
    if asked:
        say(__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(False, "--version", callback=_show_version, help="Print the version."),
) -> None:
    pass


def main(arguments: list[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a console's code page need not have every letter of a user's names
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *args, **kwargs: note(str(message))
        try:
            app(_with_resume_value(sys.argv[1:] if arguments is None else arguments), prog_name="maint-envs")
        except (ValueError, TypeError, OSError, ModuleNotFoundError, NotConvergedError) as error:
            _fail(str(error))
        except (MemoryError, RuntimeError) as error:
            if not (isinstance(error, MemoryError) or "allocate memory" in str(error)):  # torch's words for it
                raise
            _fail(f"out of memory ({str(error) or 'no size given'}); try a smaller model, or fewer copies or workers")


def _with_resume_value(arguments: list[str]) -> list[str]:
    """Give a lone --resume an empty value, since Typer has no option whose value may be left out."""
    words = []
    for word, next_word in zip(arguments, [*arguments[1:], "-"], strict=False):
        is_lone = word == "--resume" and next_word.startswith("-")
        words.append("--resume=" if is_lone else word)
    return words


def _fail(message: str) -> None:
    say(f"error: {message}", sys.stderr)
    sys.exit(1)
