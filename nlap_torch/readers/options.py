"""What a user can say about how a file is to be read."""

from dataclasses import dataclass

from nlap_torch.errors import NlapError, require_choice

FORMATS = (
    "edgelist", "matrix", "mtx", "gml", "graphml", "gexf", "pajek", "dimacs",
    "npy", "npz", "mat", "xlsx",
)  # fmt: skip
CHOICES = {
    "format": FORMATS,
    "header": ("yes", "no", "counts"),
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

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if getattr(self, name) is not None:
                require_choice(name, getattr(self, name), choices)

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
