"""The lines of a text format, without comments and Markdown's code fences."""

import re
from collections.abc import Iterator

from nlap_torch.readers.parsed import Row
from nlap_torch.readers.tables.cells import words

FENCE = "```"
_FENCE_LINE = re.compile(r"^```\w*$", re.MULTILINE)


def word_rows(content: bytes, comments: tuple[str, ...]) -> Iterator[Row]:
    """The words of each line that has any and does not start with one of `comments`."""
    skipped = (*comments, FENCE)
    for line, text in enumerate(content.decode().split("\n"), start=1):
        cells = words(text)
        if cells and not text.lstrip().startswith(skipped):
            yield line, cells


def without_fences(text: str) -> str:
    """The fences' lines are left empty, so that the other lines keep their numbers."""
    return _FENCE_LINE.sub("", text)
