"""Formats that are recognised only to say what they are, and what to do instead."""

import re

from market_core.errors import InputError

_AS_CSV = "save the table as CSV or as .xlsx"
_UNPACK = "unpack it first"
_BY_START = (
    (rb"\xd0\xcf\x11\xe0", "an old .xls workbook, or one with a password", "save it as plain .xlsx or as CSV"),
    (rb"\x1f\x8b", "a gzip file", f"{_UNPACK}, or pipe it in: gzip -dc FILE | fisher-market ... -"),
    (rb"BZh\d1AY", "a bzip2 file", _UNPACK),
    (rb"\xfd7zXZ", "an xz file", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "a Zstandard file", _UNPACK),
    (rb"7z\xbc\xaf|Rar!\x1a|(?s:.{257})ustar(?:  )?\0", "an archive", _UNPACK),
    (rb"%PDF-", "a PDF document", _AS_CSV),
    (rb"\{\\rtf", "an RTF document", _AS_CSV),
    (rb"SQLite format 3\0", "an SQLite database", "export the table as CSV"),
    (
        rb"(?:ARROW1|FEA1)(?s:.*)\0",
        "an Arrow or Feather file",
        "save it as Parquet, or read it in Python and pass the table",
    ),
    (rb"\x89HDF\r\n", "an HDF5 file", _AS_CSV),
    (rb"MATLAB \d\.\d MAT-file", "a MATLAB file", "write the matrix as CSV, with writematrix"),
    (rb"RD[XA][23]\n|X\n\0\0\0", "a file of R's data", "write the table as CSV, with write.csv"),
    (rb"\$FL[23]@", "an SPSS file", _AS_CSV),
    (rb"<stata_dta>", "a Stata file", _AS_CSV),
    (rb"\x80[\x02-\x05]", "a Python pickle, which is not safe to open", "load it yourself and pass its table"),
)
_BY_TEXT = (
    (
        r"(?m)^# (?:DATA TYPE|NUMBER ALTERNATIVES):",
        "a PrefLib file, which holds orders or categories and no values",
        "write a row of choices for each voter and give --layout choices, or a table of words and give --scores",
    ),
    (
        r"\A\d+ \d+ *\r?\n\s*\n[ \t]*\d+(?:[ \t]+\d+){2,}[ \t]*\r?\n",
        "a Spliddit instance, with a size line first and a last line of supplies",
        "remove both lines, and give the supplies in a file of their own",
    ),
    (r"(?i)\A\s*<(?:!doctype html|html|table)", "a web page", _AS_CSV),
    (r"\A\s*<\?xml", "an XML document", _AS_CSV),
    (r"(?im)^@relation\s", "an ARFF file", _AS_CSV),
    (r"\Aversion https://git-lfs", "a Git LFS pointer", "fetch the file itself, with git lfs pull"),
    (r"\A\{.*\}\r?\n\{.*\}\r?(?:\n|\Z)", "JSON Lines", "put the rows in one JSON list, or save them as CSV"),
)
_BY_PART = (
    (r"content\.xml", "an OpenDocument file, such as .ods", _AS_CSV),
    (r".*\.npy", "a NumPy .npz archive", "save one matrix with numpy.save, or with scipy.io.mmwrite if it is sparse"),
    (r"xl/workbook\.bin", "an .xlsb workbook", _AS_CSV),
    (r"Index/.*\.iwa", "a file of Apple's Numbers", "export it as CSV or for Excel"),
    (r"word/document\.xml", "a Word document", _AS_CSV),
    (r"", "a zip archive but not an xlsx workbook", f"{_UNPACK}, or {_AS_CSV}"),
)


def refuse_foreign_bytes(content: bytes) -> None:
    for start, what, remedy in _BY_START:
        if re.match(start, content[:300]):
            raise InputError(f"this is {what}; {remedy}")


def refuse_foreign_text(start: str) -> None:
    for pattern, what, remedy in _BY_TEXT:
        if re.search(pattern, start):
            raise InputError(f"this is {what}; {remedy}")


def foreign_archive(parts: list[str]) -> InputError:
    """The error for a zip archive with these parts, which is no workbook."""
    found = (entry for entry in _BY_PART if any(re.match(entry[0], part) for part in parts or [""]))
    _, what, remedy = next(found)
    return InputError(f"this is {what}; {remedy}")
