"""What a table holds: edges or a matrix, and in which rows and columns.

`read.py` is the way in for cells of text, and `frames.py` for a DataFrame. `shape.py` tells an
edge list from a matrix.

An edge list is read by `edge_list.py`:

- `edge_header.py` finds where the edges start, and `row_names.py` mends R's short header;
- `columns.py` finds the ends and the weight by name, and `ends.py` finds the ends by content;
- `edge_rows.py` parses the rows;
- `counts.py` sets aside a first line that gives the graph's size;
- `modes.py` decides whether the two ends are one kind of thing.

`long_form.py` makes a matrix of a list that gives nearly every cell. Any other matrix goes to
`readers.roles`.

`cells.py` and `table.py` answer questions about one cell and about a column. `advice.py` words the
refusal when a table could be read in several ways.
"""
