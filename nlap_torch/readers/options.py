"""What a user can say about how an input is to be read."""

import os
from collections.abc import Collection, Hashable, Iterable
from dataclasses import dataclass, field, replace
from enum import StrEnum
from numbers import Number
from typing import Self

from nlap_torch.errors import NlapError, require_choice
from nlap_torch.readers.formats import FORMATS

Names = str | int | Collection[Hashable]

STANDARD_INPUT = "-"
CHOICES = {
    "format": tuple(FORMATS),
    "header": ("yes", "no", "counts"),
    "row_labels": ("yes", "no"),
    "decimal": ("point", "comma"),
    "missing": ("zero", "median"),
}
# Only some inputs have a use for these. The code that acts on one adds it to `ReadOptions.used`.
_FLAGS_NOTED_IF_UNUSED = ("select", "columns", "header", "delimiter", "weight", "row_labels")


class Shape(StrEnum):
    """What a table holds. These two values of `format` name no format of file."""

    EDGE_LIST = "edgelist"
    MATRIX = "matrix"


def _items(names: Names | None) -> list[str]:
    if names is None:
        return []
    return [str(names)] if isinstance(names, str | int | Number) else [str(name) for name in names]


def _parts(item: str) -> list[str]:
    return [part.strip() for part in item.split(",")]


def display_name(path: str | os.PathLike[str]) -> str:
    """What messages call a file."""
    return "standard input" if path == STANDARD_INPUT else os.fspath(path)


@dataclass(frozen=True)
class ReadOptions:
    """The reading flags of `nlap find`, which are also keywords of `nl.find` and `nl.detect`.

    None leaves the choice to the reader. The last five fields are not flags, which `repr=False`
    marks.

    Attributes:
        format: A key of `FORMATS`.
        weighted: Use a graph's weights.
        select: The file, matrix, sheet or relation, if there are several. Colons join nested ones.
        columns: An edge list's ends and perhaps its weight, as "A,B" or "A,B,W", by name or from 1.
        header: Whether the first row is a header ("yes", "no") or the graph's size ("counts").
        delimiter: One character, or "tab", "space", "comma" or "semicolon".
        decimal: The decimal mark, "point" or "comma".
        encoding: The text's encoding.
        missing: What fills a matrix's missing entries, "zero" or "median".
        symmetrize: Average a real matrix with its transpose.
        align: Match a matrix's rows and columns by label.
        max_vertices: The most vertices that an input may have or declare.
        max_bytes: The most bytes that an input may unpack to.
        max_entities: The most entities that XML may declare.
        two_mode: Whether rows and columns, or an edge's two ends, are different kinds of thing.
        weight: The column or attribute that is the weight, or "none" to count repeats.
        unweighted: Drop the weights even where they would be used unasked.
        row_labels: Whether a matrix's first column holds labels, "yes" or "no".
        keep: The names of rows or columns that are values, though they look like something else.
            Several may be in a list, or have commas between them.
        drop: The names of rows, columns or vertices to leave out, in the same form.
        raw: Keep a table of values as it is, even if it looks like a graph.
        whole: Keep all values: a graph's weights unless `unweighted`, and a matrix's diagonal.
        used: The flags that have acted on this input so far.
        chosen: The steps of `select` that have been taken so far.
        met: The names in `keep` and `drop` that this input has been found to have.
    """

    format: str | None = None
    weighted: bool = False
    select: str | None = None
    columns: str | None = None
    header: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    missing: str | None = None
    symmetrize: bool = False
    align: bool = False
    max_vertices: int = 10_000_000
    max_bytes: int = 1_000_000_000
    max_entities: int = 0
    two_mode: bool | None = None
    weight: str | None = None
    unweighted: bool = False
    row_labels: str | None = None
    keep: Names | None = None
    drop: Names | None = None
    raw: bool = field(default=False, repr=False)
    whole: bool = field(default=False, repr=False)
    used: set[str] = field(default_factory=set, repr=False, compare=False)
    chosen: list[str] = field(default_factory=list, repr=False, compare=False)
    met: set[str] = field(default_factory=set, repr=False, compare=False)

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            value = getattr(self, name)
            if value is not None:
                require_choice(name, value, choices)
        if self.unweighted and (self.weighted or self.weight):
            raise NlapError("--unweighted goes against --weighted and --weight. Leave one out.")
        if both := set(_items(self.keep)) & set(_items(self.drop)):
            raise NlapError(f"--keep and --drop both name {min(both)!r}. Leave one out.")

    @property
    def table_shape(self) -> Shape | None:
        """What the user says that the table holds."""
        return next((shape for shape in Shape if shape == self.format), None)

    @property
    def allows_two_modes(self) -> bool:
        """Whether --one-mode was left out."""
        return self.two_mode is not False

    def for_new_input(self) -> Self:
        """The same flags, of which none has acted yet."""
        return replace(self, used=set(), chosen=[], met=set())

    def selected(self, names: Collection[str]) -> str | None:
        """Take the next step of --select, if it is one of these names.

        `a.zip:W:3` picks a file, then a variable, then a slice.
        """
        wanted = "" if self.select is None else str(self.select)
        steps_left = wanted.split(":")[len(self.chosen) :]
        # A name may have colons of its own, so all that is left is tried first.
        for name in (":".join(steps_left), *steps_left[:1]):
            if name in names:
                self.used.add("select")
                self.chosen.extend(name.split(":"))
                return name
        return None

    def selecting(self, name: str) -> str:
        """What --select must be to pick this, after what it has picked already."""
        return ":".join([*self.chosen, name])

    def to_keep(self, labels: Iterable[object]) -> set[int]:
        """The positions of the labels that --keep names."""
        return self._named(self.keep, labels)

    def to_drop(self, labels: Iterable[object]) -> set[int]:
        """The same for --drop."""
        return self._named(self.drop, labels)

    def _named(self, names: Names | None, labels: Iterable[object]) -> set[int]:
        if not _items(names):
            return set()
        texts = [str(label) for label in labels]
        present = set(texts)
        # A name may have commas of its own, so each item is tried whole first.
        wanted = {
            name for item in _items(names) for name in ([item] if item in present else _parts(item))
        }
        self.met.update(wanted & present)
        return {position for position, text in enumerate(texts) if text in wanted}

    def require_names_met(self) -> None:
        """Refuse a name that was mistyped, and so has done nothing."""
        for flag, names in (("--keep", self.keep), ("--drop", self.drop)):
            for item in set(_items(names)) - self.met:
                for name in sorted(set(_parts(item)) - self.met):
                    raise NlapError(
                        f"{flag} names {name!r}, and no row or column has that name. "
                        "nlap read shows the first few."
                    )

    def notes_on_unused_flags(self) -> list[str]:
        """A note for each flag that this input had no use for."""
        given = [name for name in _FLAGS_NOTED_IF_UNUSED if getattr(self, name) is not None]
        unused = [name.replace("_", "-") for name in given if name not in self.used]
        return [f"--{flag} has no effect on this input" for flag in unused]

    def limit_vertices(self, n: int) -> None:
        """Refuse a declared size before anything of that size is allocated."""
        if n > self.max_vertices:
            raise NlapError(
                f"it has {n:,} vertices, and the limit is {self.max_vertices:,}. "
                "If that is right, raise --max-vertices."
            )

    def limit_bytes(self, size: int) -> None:
        """Refuse content that would unpack to too much."""
        if size > self.max_bytes:
            raise NlapError(
                f"it unpacks to more than the limit of {self.max_bytes:,} bytes. "
                "If that is right, raise --max-bytes."
            )

    def limit_dense(self, rows: int, columns: int) -> None:
        """Refuse a dense matrix that would take too much memory, at 8 bytes an entry."""
        self.limit_bytes(8 * rows * columns)
