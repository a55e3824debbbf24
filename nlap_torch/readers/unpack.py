"""Take a file out of its wrappers: gzip, bzip2, xz, zip and tar. Nothing is written to disk."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from nlap_torch.errors import NlapError
from nlap_torch.readers.companions import companions_of
from nlap_torch.readers.errors import parsing
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.selection import choose


class File(NamedTuple):
    """A file in memory, with any `companions` that name its rows and its columns."""

    name: str
    content: bytes
    companions: tuple["File", ...] = ()


# Each one's signature, and how to open it.
_COMPRESSIONS: dict[str, tuple[bytes, Callable[[io.BytesIO], io.BufferedIOBase]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P)", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
}
_COMPRESSION_SUFFIX = re.compile(r"\.(gz|bz2|xz)$", re.IGNORECASE)
_ZIP_SIGNATURE = b"PK\x03\x04"
_TAR_SIGNATURE = b"ustar"
_TAR_SIGNATURE_OFFSET = 257

# An archive can hold itself, so unpacking has to stop somewhere.
_MOST_LAYERS = 4
_CHUNK_BYTES = 1 << 20

# A zip file with such a member is a workbook, a torch pickle or a NumPy archive, and stays whole.
_MEMBER_OF_A_FORMAT = re.compile(r"\[Content_Types\]\.xml|content\.xml|.*/data\.pkl|[^/]*\.npy")
_PAPERWORK = re.compile(
    r"""
    (.*/)? (
        \.(?!\.?/).*                                        # hidden files, but not ./edges.csv
        | (readme|licen[cs]e|copying|meta\.).*
        | citation(\.(cff|txt))?
        | .*\.(md|html?|pdf|png|jpe?g|bib)
    )
    | __MACOSX/.*
    """,
    re.IGNORECASE | re.VERBOSE,
)
_GRAPH_SUFFIXES = (".gml", ".graphml", ".gexf", ".net", ".mtx")
# Beside one of these, other files describe its rows or its columns.
_TABLE_SUFFIXES = (".biom", ".h5ad", ".loom", ".gct")
# Up to this size, football.txt beside football.gml is taken for its description.
_LONGEST_DESCRIPTION_BYTES = 20_000
_KONECT_EDGES_PREFIX = "out."


def unpack(file: File, options: ReadOptions, notes: list[str]) -> File:
    """The innermost file."""
    for _ in range(_MOST_LAYERS + 1):
        inner = decompressed(file, options)
        if inner is not file:
            file = inner
        elif _is_tar(file.content) or _is_plain_zip(file.content, options):
            file = _extract(file.content, options)
            notes.append(f"{file.name!r} from the archive")
        else:
            return file
    raise NlapError(f"it is packed more than {_MOST_LAYERS} times over. Unpack it yourself.")


def decompressed(file: File, options: ReadOptions) -> File:
    """Out of one layer of gzip, bzip2 or xz. If it has none, the same file."""
    for title, (signature, open_stream) in _COMPRESSIONS.items():
        if not re.match(signature, file.content):
            continue
        with parsing(f"{title} data"), open_stream(io.BytesIO(file.content)) as stream:
            # The size is counted first, so a bomb is refused without being held in memory.
            while stream.read(_CHUNK_BYTES):
                options.limit_bytes(stream.tell())
            stream.seek(0)
            return file._replace(name=_COMPRESSION_SUFFIX.sub("", file.name), content=stream.read())
    return file


def members_of(content: bytes, options: ReadOptions) -> dict[str, Callable[[], bytes]]:
    """For each file in a zip or tar archive, how to get its bytes. Anything else has none."""
    return {name: read for name, (_, read) in _members(content, options).items()}


def _members(content: bytes, options: ReadOptions) -> dict[str, tuple[int, Callable[[], bytes]]]:
    """With each one's size."""
    if content.startswith(_ZIP_SIGNATURE):
        zipped = open_zip(content, options)
        files = [member for member in zipped.infolist() if not member.is_dir()]
        return {one.filename: (one.file_size, partial(zipped.read, one)) for one in files}
    if not _is_tar(content):
        return {}
    archive = tarfile.open(fileobj=io.BytesIO(content), mode="r:")  # noqa: SIM115  It is in memory.
    entries = [entry for entry in archive if entry.isfile()]
    options.limit_bytes(sum(entry.size for entry in entries))
    return {entry.name: (entry.size, partial(_read_from_tar, archive, entry)) for entry in entries}


def _read_from_tar(archive: tarfile.TarFile, entry: tarfile.TarInfo) -> bytes:
    stream = archive.extractfile(entry)
    assert stream is not None
    return stream.read()


def open_zip(content: bytes, options: ReadOptions) -> zipfile.ZipFile:
    """A zip file whose members are within the limit."""
    with parsing("a zip archive"):
        archive = zipfile.ZipFile(io.BytesIO(content))
    options.limit_bytes(sum(member.file_size for member in archive.infolist()))
    return archive


def _is_tar(content: bytes) -> bool:
    return content.startswith(_TAR_SIGNATURE, _TAR_SIGNATURE_OFFSET)


def _is_plain_zip(content: bytes, options: ReadOptions) -> bool:
    if not content.startswith(_ZIP_SIGNATURE):
        return False
    names = open_zip(content, options).namelist()
    return not any(map(_MEMBER_OF_A_FORMAT.fullmatch, names))


def _extract(archive: bytes, options: ReadOptions) -> File:
    with parsing("an archive"):
        members = _members(archive, options)
        sizes = {name: size for name, (size, _) in members.items()}
        return _chosen(sizes, lambda name: members[name][1](), options)


def from_folder(folder: Path, options: ReadOptions) -> File:
    """The matrix of a folder that holds 10x's three files."""
    sizes = {path.name: path.stat().st_size for path in sorted(folder.iterdir()) if path.is_file()}
    if not any(companions_of(name, sizes) for name in sizes):
        raise NlapError(
            "it is a folder, and not one of 10x's matrix.mtx, features.tsv and barcodes.tsv. "
            "Name a file in it."
        )
    return _chosen(sizes, lambda name: (folder / name).read_bytes(), options)


def _chosen(
    sizes: dict[str, int], content_of: Callable[[str], bytes], options: ReadOptions
) -> File:
    shown_sizes = {name: f"{size:,} bytes" for name, size in sizes.items()}
    name = choose(shown_sizes, _likely_data(sizes), "file", options, are_containers=True)
    companions = [File(other, content_of(other)) for other in companions_of(name, sizes)]
    return File(name, content_of(name), tuple(companions))


def _likely_data(sizes: dict[str, int]) -> list[str]:
    """The members that are neither paperwork nor the description of another member."""
    names = [name for name in sizes if not _PAPERWORK.fullmatch(name)]
    graphs = [path for path in map(PurePosixPath, names) if path.suffix in _GRAPH_SUFFIXES]
    descriptions = {str(path.with_suffix(".txt")) for path in graphs}
    data = [
        name
        for name in names
        if name not in descriptions or sizes[name] > _LONGEST_DESCRIPTION_BYTES
    ]
    konect = [name for name in data if PurePosixPath(name).name.startswith(_KONECT_EDGES_PREFIX)]
    tables = [name for name in data if name.lower().endswith(_TABLE_SUFFIXES)]
    matrices = [name for name in data if companions_of(name, sizes)]
    return konect or matrices or tables or data
