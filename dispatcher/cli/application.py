"""What both programs share: finding the commands, `--version`, and how a run ends."""

import importlib
import os
import pkgutil
import sys
import warnings
from collections import Counter
from types import ModuleType
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from dispatcher.cli.options import SETTINGS_PANELS
from dispatcher.cli.terminal import tell
from dispatcher.errors import DispatcherError
from dispatcher.settings.catalog import warn_of_repeat


class _BareSwitches:
    """typer would print `<bool>` after every switch."""

    def get_params(self, context: Any) -> list[Any]:
        parameters: list[Any] = super().get_params(context)  # type: ignore[misc]
        for parameter in parameters:
            if getattr(parameter, "is_flag", False):
                parameter.metavar = ""
        return parameters


class _Program(_BareSwitches, TyperGroup):
    pass


class _Command(_BareSwitches, TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """The parser keeps the last of a repeated option, and would say nothing."""
        *_, given = self.make_parser(ctx).parse_args(list(args))
        for option, times in Counter(given).items():
            if times > 1 and not option.multiple and getattr(option, "rich_help_panel", None) in SETTINGS_PANELS:
                warn_of_repeat(option.opts[0])
        return super().parse_args(ctx, args)


def run_program(name: str, summary: str, commands: ModuleType) -> None:
    """Runs the command line. Each module of the package `commands` is one command."""
    app = typer.Typer(
        name=name,
        cls=_Program,
        help=summary,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode="markdown",
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_program_options)
    for module in pkgutil.iter_modules(commands.__path__):
        command = importlib.import_module(f"{commands.__name__}.{module.name}").command
        # A trailing underscore lets a Python keyword name a command.
        app.command(module.name.rstrip("_"), cls=_Command)(command)
    warnings.formatwarning = lambda message, *_, **__: f"{name}: warning: {message}\n"
    try:
        try:
            app(prog_name=name)
        finally:
            sys.stdout.flush()
    except DispatcherError as error:
        for line in f"{name}: {error}".split("\n"):
            tell(line)
        sys.exit(error.exit_code)
    except BrokenPipeError:
        # Python flushes once more on its way out, and would complain again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except OSError as error:
        tell(f"{name}: {error}")
        sys.exit(2 if error.filename else 1)
    except KeyboardInterrupt:
        sys.exit(130)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(version("meal-dispatcher"))
        raise typer.Exit


def _program_options(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    pass
