"""The help pages: options in sections, and summaries that are whole."""

import re

import click
import pytest

from fisher_market.cli import _cli
from tests.support.command import fisher_market


def test_no_summary_is_cut_short():
    page = " ".join(fisher_market("--help").stdout.split())
    for name in _cli.list_commands(context := click.Context(_cli)):
        first_line = _cli.get_command(context, name).help.splitlines()[0]
        assert f"{name} {first_line}" in page


@pytest.mark.parametrize("name", _cli.list_commands(click.Context(_cli)))
def test_table_options_have_a_section_of_their_own(name):
    command = _cli.get_command(click.Context(_cli), name)
    own, _, of_tables = command.get_help(click.Context(command)).partition("\nHow to read a table")
    flags = {flag for parameter in command.params for flag in parameter.opts} & {"--ranks", "--sep", "--columns"}
    assert not re.search(r"(?m)^  --(ranks|sep|columns)", own)
    assert set(re.findall(r"(?m)^  (--\S+)", of_tables)) >= flags
