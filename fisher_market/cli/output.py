"""Hand a result to the user: tables or JSON on standard output, remarks on standard error, files, an exit status."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

import click

from coordinator.observer.wording import printable
from fisher_market.cli.exits import status_of
from fisher_market.files.result_text import result_pieces
from fisher_market.files.results import file_names, write_result
from market_core.errors import InputError, SystemFailure
from market_core.market import Market
from market_core.result import Result


def deliver(
    result: Result,
    *,
    as_json: bool,
    out: Path | None,
    also_written: Sequence[Path] = (),
    all_buyers: bool = True,
    market: Market | None = None,
) -> NoReturn:
    show(result, as_json=as_json, out=out, also_written=also_written, all_buyers=all_buyers, market=market)
    sys.exit(status_of(result.converged))


def show(
    result: Result,
    *,
    as_json: bool,
    out: Path | None,
    also_written: Sequence[Path] = (),
    all_buyers: bool = True,
    market: Market | None = None,
    is_the_papers: bool = True,
) -> None:
    """The files come first, in case nobody reads the output to its end; if they fail, it is printed all the same.

    The tables take supplies and reserves from `market`. Without it, `is_the_papers` is what the rounds said.
    """
    try:
        if out is not None:
            write_result(result, out)
    except (OSError, InputError, SystemFailure):
        _print(result, as_json, all_buyers, market, is_the_papers)
        raise
    _print(result, as_json, all_buyers, market, is_the_papers)
    if out is not None:
        names = [*file_names(result), *(path.name for path in also_written)]
        click.echo(printable(f"Wrote {', '.join(names)} in {out}"), err=True)


def _print(result: Result, as_json: bool, all_buyers: bool, market: Market | None, is_the_papers: bool) -> None:
    if as_json:
        for piece in result_pieces(result):
            click.echo(piece, nl=False)
        click.echo()
    else:
        from fisher_market.cli.tables import print_result

        print_result(result, all_buyers, market, is_the_papers)
    for warning in result.warnings:
        click.echo(f"Warning: {printable(warning)}", err=True)
