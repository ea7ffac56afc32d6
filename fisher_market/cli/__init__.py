"""The `fisher-market` command. Command modules import only click until they run, which keeps starts fast."""

import functools
import gc
import importlib
import io
import os
import sys

import click

from fisher_market.cli.exits import BAD_INPUT, STOPPED_SHORT, SYSTEM_FAILED
from fisher_market.cli.help_page import summary_of
from fisher_market.shadowing import FOR_AGENTS, FOR_MARKETS, check_not_hidden
from market_core.errors import InputError, SystemFailure

# The sections of the help page. Each has its commands, with the module of this package that defines them.
_SECTIONS = {
    "Clear a market once": {"run": "run", "solve": "solve", "verify": "verify"},
    "Make market files": {"example": "example", "convert": "convert", "generate": "generate"},
    "Keep a market live": {
        "serve": "serve",
        "set": "operate",
        "remove": "operate",
        "status": "inspect",
        "result": "inspect",
        "watch": "inspect",
        "usage": "usage",
        "backup": "backup",
    },
    "Deploy a market": {
        "compose": "compose",
        "coordinator": "serve",
        "buyer": "nodes",
        "good": "nodes",
        "observer": "observer",
        "certs": "certs",
        "revoke": "revoke",
    },
}
_COMMANDS = {name: module for section in _SECTIONS.values() for name, module in section.items()}
_check_once = functools.cache(check_not_hidden)  # the help page asks for every command


class _LazyCommands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        try:
            _check_once(FOR_AGENTS if cmd_name == "buyer" else FOR_MARKETS)
        except ImportError as error:
            raise InputError(str(error)) from None
        module = importlib.import_module(f"{__name__}.{_COMMANDS[cmd_name]}")
        command: click.Command = getattr(module, f"{cmd_name}_command")
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, _COMMANDS))
        for title, names in _SECTIONS.items():
            commands = ((name, self.get_command(ctx, name)) for name in names)
            with formatter.section(title):
                formatter.write_dl([(name.ljust(width), summary_of(command)) for name, command in commands if command])


@click.group(cls=_LazyCommands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="fisher-market")
def _cli() -> None:
    """Divide scarce things among parties with budgets. To clear a market is to find the prices at which everything
    sells and each party gets the best that it can afford: the Fisher market equilibrium.

    \b
    Try it:  fisher-market example > market.json && fisher-market run market.json

    The exit status is 0 for an equilibrium, 1 for a result that fell short of one, 2 for bad input, and 3 if the
    system failed.
    """


def main() -> None:
    """Run a command. This is the one place where errors become exit statuses."""
    gc.set_threshold(20_000)  # imports and large files make many objects and no garbage
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a pipe on Windows has a code page that lacks most letters
    try:
        _cli(prog_name="fisher-market")
    except InputError as error:
        _fail(str(error), BAD_INPUT)
    except SystemFailure as error:
        _fail(str(error), SYSTEM_FAILED)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the flush at exit fails again
        sys.exit(STOPPED_SHORT)
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), SYSTEM_FAILED)
    except MemoryError:
        _fail("out of memory", SYSTEM_FAILED)


def _fail(message: str, status: int) -> None:
    click.echo(f"Error: {message}", err=True)
    sys.exit(status)
