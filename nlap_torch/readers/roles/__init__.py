"""What each row and each column of a table is: a label, an annotation, a total or a value.

A table of text and a frame each become a `Sheet` (`sheet.py`, `text_sheet.py`, `frame_sheet.py`),
and `decide.py` takes either through the same steps:

- `labels.py` finds the column that names the rows;
- `annotations.py` finds the columns, of words or of numbers, that describe them;
- `votes.py` reads yes and no as 1 and 0.

In text, `header.py` first tells titles and header rows from values, with `numeric_header.py` for a
header of years or hours. `summaries.py` then works on any grid of numbers, from whatever format: it
sets aside the `totals.py`, the rows that a format reserves, and what --drop names.
"""
