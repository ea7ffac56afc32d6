"""Help pages on which a command's own options come first, and those that many commands share follow in sections."""

from typing import Any

import click


class SectionOption(click.Option):
    def __init__(self, *arguments: Any, section: str, **details: Any) -> None:
        super().__init__(*arguments, **details)
        self.section = section


class SectionedCommand(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {"Options": []}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                sections.setdefault(getattr(parameter, "section", "Options"), []).append(record)
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records)


def summary_of(command: click.Command) -> str:
    """The first paragraph of its help, whole. Click would cut it off at the edge of the screen."""
    return " ".join((command.help or "").strip().partition("\n\n")[0].split())
