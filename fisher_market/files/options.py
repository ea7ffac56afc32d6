"""What a user can say about a file to settle how it is read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from market_core.errors import InputError, listing

FORMATS = ("json", "yaml", "toml", "csv", "xlsx")
LAYOUTS = ("rows", "matrix", "transposed")
DECIMAL_MARKS = (".", ",")

Columns = str | Sequence[str] | Mapping[str, str]


@dataclass(frozen=True)
class Options:
    """None leaves the matter to be worked out from the file. `load_market` describes each field."""

    columns: Columns | None = None
    sep: str | None = None
    layout: str | None = None
    header: bool | None = None
    names: bool | None = None
    decimal: str | None = None
    skip: int | None = None
    sheet: str | None = None
    encoding: str | None = None
    format: str | None = None

    def __post_init__(self) -> None:
        for name, choices in (("format", FORMATS), ("layout", LAYOUTS), ("decimal", DECIMAL_MARKS)):
            if (given := getattr(self, name)) not in (None, *choices):
                raise InputError(f"{name} is {given!r}, but must be one of {listing(choices)}")
        if self.sep is not None and (not self.sep or set(self.sep) & set('"\r\n')):
            raise InputError(f"{self.sep!r} cannot be a separator")
        if self.skip is not None and self.skip < 0:
            raise InputError(f"skip is {self.skip}, but cannot be negative")

    def for_tables(self) -> list[str]:
        """The options in use that only a table can follow."""
        names = ("columns", "sep", "layout", "header", "names", "skip", "sheet")
        return [f"--{name}" for name in names if getattr(self, name) is not None]
