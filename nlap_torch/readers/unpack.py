"""Take a file out of its wrappers: gzip, bzip2, xz, zip and tar. Nothing is written to disk."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import Any

from nlap_torch.errors import NlapError
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import choose, parsing

_STREAMS: dict[bytes, tuple[str, Callable[..., Any]]] = {
    rb"\x1f\x8b": ("gzip", gzip.open),
    rb"BZh[1-9](1AY&SY|\x17rE8P)": ("bzip2", bz2.open),
    rb"\xfd7zXZ\x00": ("xz", lzma.open),
}
_LAYERS = 4
_PAPERWORK = re.compile(
    r"(.*/)?(\..*|(readme|licen[cs]e|copying|citation|meta\.).*|.*\.(md|html?|pdf|png|jpe?g|bib))|__MACOSX/.*",
    re.I,
)


def unpack(content: bytes, name: str, options: ReadOptions, notes: list[str]) -> tuple[bytes, str]:
    """The innermost content, and its name."""
    for _ in range(_LAYERS + 1):
        if stream := next((s for mark, s in _STREAMS.items() if re.match(mark, content)), None):
            content = _decompress(content, *stream, options)
            name = re.sub(r"\.(gz|bz2|xz)$", "", name, flags=re.I)
        elif content[257:262] == b"ustar" or is_plain_zip(content, options):
            content, name = _member(content, options)
            notes.append(f"{name!r} from the archive")
        else:
            return content, name
    raise NlapError(f"it is packed more than {_LAYERS} times over. Unpack it yourself.")


def _decompress(
    content: bytes, kind: str, opener: Callable[..., Any], options: ReadOptions
) -> bytes:
    """The size is counted first, so a bomb is refused without being held in memory."""
    with parsing(f"{kind} data"), opener(io.BytesIO(content)) as stream:
        while stream.read(1 << 20):
            options.limit_bytes(stream.tell())
        stream.seek(0)
        return stream.read()


def open_zip(content: bytes, options: ReadOptions) -> zipfile.ZipFile:
    """A zip file whose members are within the limit."""
    with parsing("a zip archive"):
        archive = zipfile.ZipFile(io.BytesIO(content))
    options.limit_bytes(sum(member.file_size for member in archive.infolist()))
    return archive


def is_plain_zip(content: bytes, options: ReadOptions) -> bool:
    """Workbooks, NumPy's archives and torch's pickles are zip files too."""
    if not content.startswith(b"PK\x03\x04"):
        return False
    names = open_zip(content, options).namelist()
    special = re.compile(r"\[Content_Types\]\.xml|content\.xml|.*/data\.pkl|[^/]*\.npy")
    return not any(map(special.fullmatch, names))


def _member(content: bytes, options: ReadOptions) -> tuple[bytes, str]:
    with parsing("an archive"):
        if content.startswith(b"PK"):
            archive = open_zip(content, options)
            name = _pick(
                {m.filename: m.file_size for m in archive.infolist() if not m.is_dir()}, options
            )
            return archive.read(name), name
        with tarfile.open(fileobj=io.BytesIO(content), mode="r:") as tar:
            sizes = {member.name: member.size for member in tar if member.isfile()}
            options.limit_bytes(sum(sizes.values()))
            name = _pick(sizes, options)
            return tar.extractfile(name).read(), name  # type: ignore[union-attr]


def _pick(sizes: dict[str, int], options: ReadOptions) -> str:
    """Readmes aside. A short .txt beside a graph file of the same name describes it."""
    data = [name for name in sizes if not _PAPERWORK.fullmatch(name)]
    graphs = [
        n for n in data if PurePosixPath(n).suffix in (".gml", ".graphml", ".gexf", ".net", ".mtx")
    ]
    notes = {str(PurePosixPath(name).with_suffix(".txt")) for name in graphs}
    data = [name for name in data if name not in notes or sizes[name] > 20_000]
    konect = [name for name in data if PurePosixPath(name).name.startswith("out.")]
    return choose(
        {n: f"{size:,} bytes" for n, size in sizes.items()}, konect or data, "file", options
    )
