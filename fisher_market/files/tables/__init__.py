"""Markets in tables.

`delimited` and `workbook` give a grid of cells. `bounds` finds the table in it, `layout` decides what each column is,
and `rows` or `matrix` reads it, with `numbers` for the cells. Where two readings are plausible, none is chosen:
the error names the option that settles it.
"""
