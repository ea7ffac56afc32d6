"""The MARKET argument and the options that say how to read it, for every command that takes a market."""

import functools
import math
from typing import TYPE_CHECKING, Any

import click

from fisher_market.cli.help_page import SectionOption
from fisher_market.cli.options import Command, together

if TYPE_CHECKING:
    from fisher_market.files.options import Options
    from fisher_market.files.parsed_market import ParsedMarket
    from market_core.market import Market

# Destinations start with this, so that they cannot clash with a command's own parameters.
_PREFIX = "reading_"
_SIDE_FILES = {"budgets", "supplies", "reserves"}
_FOR_SIDE_FILES = {"sep", "decimal", "encoding", "missing"}


class MarketSource:
    """A market that the command line names and that is not read yet. `path` is as typed; "-" is standard input."""

    def __init__(self, path: str, **options: Any) -> None:
        self.path = path
        self._options = options

    def load(self, allow_empty: bool = False, say_doubts: bool = True) -> "Market":
        """A command that ends by printing the market's warnings need not say the doubts among them twice."""
        return self.parse(allow_empty, say_doubts).market

    def parse(self, allow_empty: bool, say_doubts: bool = True) -> "ParsedMarket":
        """Read the market, and say on standard error how a table was read."""
        from fisher_market.files.loading import read_market

        parsed = read_market(self.path, self.terms, self.options, allow_empty)
        if parsed.note:
            click.echo(parsed.note, err=True)
        for doubt in parsed.doubts if say_doubts else ():
            click.echo(f"Warning: {doubt}", err=True)
        return parsed

    @property
    def terms(self) -> dict[str, Any]:
        """What was given for --budgets and the like."""
        from fisher_market.files.side_amounts import TERMS

        return {name: given for name, given in self._options.items() if name in TERMS and given is not None}

    @property
    def options(self) -> "Options":
        from fisher_market.files.options import Options
        from fisher_market.files.side_amounts import TERMS

        return Options(**{name: given for name, given in self._options.items() if name not in TERMS})


def _number_or_path(text: str) -> float | str:
    """A file whose name is a number is given as ./5."""
    try:
        number = float(text)
    except ValueError:
        return text
    if not 0 <= number < math.inf:
        raise click.BadParameter(f"{text} is not a finite number of 0 or more")
    return number


def market_input(command: Command) -> Command:
    """Add MARKET and its options. The command gets them as one keyword, `source`, a MarketSource."""
    return _with_source(command, required=True)


def optional_market_input(command: Command) -> Command:
    """Like `market_input`, but MARKET may be left out, and `source` is then None."""
    return _with_source(command, required=False)


def terms_input(command: Command) -> Command:
    """Like `optional_market_input`, without limits. A side file may come alone, and the source's path is then empty."""
    return _with_source(command, required=False, terms_only=True)


def _with_source(command: Command, required: bool, terms_only: bool = False) -> Command:
    @functools.wraps(command)
    def with_source(*arguments: Any, **keywords: Any) -> Any:
        reading = {key.removeprefix(_PREFIX): keywords.pop(key) for key in list(keywords) if key.startswith(_PREFIX)}
        if reading["path"] is None and (given := {name for name, value in reading.items() if value is not None}):
            if not (terms_only and given & _SIDE_FILES and given <= _SIDE_FILES | _FOR_SIDE_FILES):
                raise click.UsageError("options that say how to read a market need a MARKET")
            reading["path"] = ""
        return command(*arguments, source=None if reading["path"] is None else MarketSource(**reading), **keywords)

    def option(flag: str, name: str, text: str, section: str = "Budgets, supplies and limits", **details: Any) -> Any:
        return click.option(
            flag, _PREFIX + name, default=None, help=text, cls=SectionOption, section=section, **details
        )

    file = click.Path(allow_dash=True, readable=False)
    amounts: dict[str, Any] = {"type": _number_or_path, "metavar": "N|FILE"}
    limits = (
        option("--max-units", "max_units", "The most units for every buyer, or a table of buyer and limit.", **amounts),
        option("--max-each", "max_each", "Like --max-units, but for any one good or task.", **amounts),
    )
    table_option = functools.partial(option, section="How to read a table (usually worked out from the file)")
    return together(
        click.argument(f"{_PREFIX}path", metavar="MARKET" if required else "[MARKET]", type=file, required=required),
        option("--budgets", "budgets", "A table of buyer and budget.", type=file, metavar="FILE"),
        option("--supplies", "supplies", "A table of good and supply.", type=file, metavar="FILE"),
        option("--reserves", "reserves", "The lowest price of every good, or a table of good and price.", **amounts),
        *(() if terms_only else limits),
        table_option("--ranks/--no-ranks", "ranks", "Whether the numbers are ranks, of which 1 is best."),
        table_option(
            "--scores",
            "scores",
            "The value of each worded answer (yes=2,maybe=1,no=0), or of each rank or choice (1=10,2=6).",
            metavar="WORD=N,...",
        ),
        table_option("--missing", "missing", "Words that stand for an empty cell, such as NA.", metavar="WORD,..."),
        table_option(
            "--columns",
            "columns",
            "A table's columns, in order (buyer,good,-,value) or by header (buyer=Team,value=Speed).",
            metavar="ROLES",
        ),
        table_option(
            "--layout",
            "layout",
            "A row for each value, for each buyer or for each good, or a row of each buyer's choices, best first.",
            type=click.Choice(["rows", "matrix", "transposed", "choices"]),
        ),
        table_option("--header/--no-header", "header", "Whether a table's first row holds headers."),
        table_option("--names/--no-names", "names", "Whether a matrix's first column holds names."),
        table_option("--sep", "sep", "The text between cells, such as ';', '::', tab or space."),
        table_option("--decimal", "decimal", "The decimal mark.", type=click.Choice([".", ","])),
        table_option("--skip", "skip", "Lines above the table.", type=click.IntRange(min=0), metavar="N"),
        table_option("--sheet", "sheet", "The workbook's sheet.", metavar="NAME"),
        table_option("--encoding", "encoding", "The text's encoding, such as cp1252.", metavar="NAME"),
        table_option(
            "--from",
            "format",
            "MARKET's format, if its name and content mislead.",
            type=click.Choice(["json", "yaml", "toml", "csv", "xlsx"]),
        ),
    )(with_source)
