"""What a user can say about how a file is to be read."""

from collections.abc import Collection
from dataclasses import dataclass, field

from nlap_torch.errors import NlapError, require_choice
from nlap_torch.readers.formats import FORMATS

CHOICES = {
    "format": tuple(FORMATS),
    "header": ("yes", "no", "counts"),
    "row_labels": ("yes", "no"),
    "decimal": ("point", "comma"),
    "missing": ("zero", "median"),
}


@dataclass(frozen=True)
class ReadOptions:
    """Each field is a flag of `nlap find`, and a keyword of `nl.find` and `nl.detect`."""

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
    # Not flags: whether a table is wanted as it is, the flags that have acted, and what is
    # selected.
    raw: bool = field(default=False, repr=False)
    used: set[str] = field(default_factory=set, repr=False, compare=False)
    chosen: list[str] = field(default_factory=list, repr=False, compare=False)

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if getattr(self, name) is not None:
                require_choice(name, getattr(self, name), choices)

        if self.unweighted and (self.weighted or self.weight):
            raise NlapError("--unweighted goes against --weighted and --weight. Leave one out.")

    def selected(self, names: Collection[str]) -> str | None:
        """The name that --select gives here. `a.zip:W:3` picks a file, a variable and a slice."""
        wanted = "" if self.select is None else str(self.select)
        steps = wanted.split(":")[len(self.chosen) :]
        for name in (":".join(steps), *steps[:1]):
            if name in names:
                self.used.add("select")
                self.chosen.extend(name.split(":"))
                return name
        return None

    def selecting(self, name: str) -> str:
        """What --select must be to pick this, after what it has picked already."""
        return ":".join([*self.chosen, name])

    def idle(self) -> list[str]:
        """A note for each flag that this input had no use for."""
        names = ("select", "columns", "header", "delimiter", "weight", "row_labels")
        unused = [
            name for name in names if getattr(self, name) is not None and name not in self.used
        ]
        return [f"--{name.replace('_', '-')} has no effect on this input" for name in unused]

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


class LineError(NlapError):
    """A fault at a known line. The reader puts the file's name in front."""

    def __init__(self, line: int, message: str) -> None:
        super().__init__(f"line {line}: {message}")
