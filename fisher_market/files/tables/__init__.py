"""Markets in tables.

Every source gives a `grid`: `delimited` text, a `workbook`, `frames` and `mappings`. `bounds` finds the table in it,
and `outline` its header. `rows_layout` or `matrix_layout` decides what each column is, and `rows`, `matrix` or
`choices` reads it, with `numbers` for the cells. Last, `matrix_review`, `ranks` and `lookalikes` examine what was read.
`reading` takes these steps in order. Where two readings are plausible, `doubts` names the option that settles it.
"""
