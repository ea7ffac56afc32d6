"""How much input is accepted. Each limit is far above real use, and docs/files.md states it."""

from market_core.errors import InputError

MOST_BYTES = 4 << 30  # of a file, and of a workbook once unpacked
MOST_VALUES = 100_000_000
MOST_NUMBERED = 50_000_000  # rows and columns of a sparse matrix, which get names even if they are empty
MOST_NESTING = 32  # a market file needs 6 levels
MOST_PACKING = 200  # a workbook's unpacked size over its size; real ones stay below 40
MOST_ALIAS_GROWTH = 1000  # what a YAML file stands for over what it spells out
ALWAYS_SMALL = 1_000_000  # up to this many bytes or nodes, the two ratios do not apply


def check_size(size: int, what: str = "the file") -> None:
    if size > MOST_BYTES:
        raise InputError(f"{what} is larger than the limit of {MOST_BYTES >> 30} GiB")


def check_count(values: int) -> None:
    if values > MOST_VALUES:
        raise InputError(f"there are more values than the limit of {MOST_VALUES:,}")


def too_deep() -> InputError:
    return InputError("lists or mappings are nested too deeply; a market file needs 6 levels at most")
