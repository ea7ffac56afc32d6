"""A setting of a buyer. Market files, tables, messages and the Agent class all take theirs from `PARAMETERS`."""

from typing import NamedTuple


class Parameter(NamedTuple):
    name: str  # its key in a market file, and its attribute in Market, Agent and SetValuesRequest
    default: float | bool  # whose type is the parameter's
    headers: str  # that a table's column for it may have, with commas between

    @property
    def is_flag(self) -> bool:
        return isinstance(self.default, bool)
