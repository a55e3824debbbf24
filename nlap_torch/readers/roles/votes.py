"""Columns of yes and no, or of votes, hold 1 and 0."""

from nlap_torch.readers.tables.cells import MISSING
from nlap_torch.readers.tables.table import Rows, column

_FOR_AND_AGAINST = {
    **dict.fromkeys(("yes", "y", "yea", "aye", "for"), "1"),
    **dict.fromkeys(("no", "n", "nay", "against"), "0"),
    # Beside those, these are no vote at all, and so are missing.
    **dict.fromkeys(("abstain", "abstained", "abstention", "absent", "present"), ""),
    **dict.fromkeys(("not voting", "did not vote", "excused", "paired"), ""),
}
_PRESENCE = {"present": "1", "absent": "0"}
_MARKS = {"x": "1", "✓": "1", "": "0"}
_TRUTH = {"t": "1", "f": "0"}
# Fewer such columns, or a smaller share of all, only flag the rows of some other table.
_FEWEST_COLUMNS = 2
_LEAST_SHARE = 0.25


class Votes:
    """The `columns` of some rows that hold such words alone, and what each word stands for."""

    def __init__(self, body: Rows) -> None:
        width = max(map(len, body), default=0)
        said = [{cell.lower() for cell in column(body, index)} - MISSING for index in range(width)]
        self.columns: list[int] = []
        self._codes: dict[str, str] = {}
        for codes in (_PRESENCE, _MARKS, _TRUTH, _FOR_AND_AGAINST):
            columns = [index for index, words in enumerate(said) if words and words <= set(codes)]
            enough = max(_FEWEST_COLUMNS, _LEAST_SHARE * width, len(self.columns) + 1)
            if len(columns) >= enough:
                self.columns = columns
                self._codes = codes

    @property
    def note(self) -> str:
        yes, no = (
            next(word for word, code in self._codes.items() if code == digit) for digit in "10"
        )
        return f"words such as {yes!r} and {no!r} read as 1 and 0"

    def as_number(self, cell: str) -> str:
        return self._codes.get(cell.lower(), cell)

    def as_numbers(self, rows: Rows) -> Rows:
        """A row with other words in most of those columns is a header, and stays as it is."""
        return [self._row_as_numbers(cells) for cells in rows] if self.columns else rows

    def _row_as_numbers(self, cells: list[str]) -> list[str]:
        words = [cells[index].lower() for index in self.columns if index < len(cells)]
        others = sum(word not in self._codes and word not in MISSING for word in words)
        if 2 * others >= len(words):
            return cells
        numbers = list(cells)
        for index in self.columns[: len(words)]:
            numbers[index] = self.as_number(cells[index])
        return numbers
