"""From a user's file or object to a `Network`. `read.py` runs the four stages.

1. Unpack (`unpack.py`): take the file out of its archives and its compression.
2. Recognise (`recognise.py`, `text.py`): tell its format, and decode it if it is text.
3. Parse (`formats/`, or `objects.py` for what is in memory): give one of the records of
   `parsed.py`, which are edges, a grid of numbers, or cells of text.
4. Interpret: `tables/` turns cells into edges or a grid, and `meaning/` turns those into a network.

Each stage adds a note for what it assumed or dropped. Where two readings are about as likely, it
refuses, and names the flag that settles the matter.
"""
