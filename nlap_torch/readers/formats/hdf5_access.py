"""What is read of an HDF5 file is read here: within the limits, and from that file alone."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from nlap_torch.errors import NlapError
from nlap_torch.readers.errors import optional
from nlap_torch.readers.formats.compressed import assemble
from nlap_torch.readers.labels import as_labels
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import REAL_KINDS

if TYPE_CHECKING:
    from h5py import Dataset, Group

# Many names can point to one long text, so they are counted after every so many.
_NAMES_AT_A_TIME = 1024


def has(group: Group, path: str) -> bool:
    """Whether the group has something at this path, even if that is only a link."""
    name, _, rest = path.partition("/")
    h5py = optional("h5py", "hdf5")
    link = group.get(name, getlink=True) if name else None
    if link is None or not rest:
        return link is not None
    return isinstance(link, h5py.HardLink) and is_group(group[name]) and has(group[name], rest)


def is_group(item: object) -> bool:
    return isinstance(item, optional("h5py", "hdf5").Group)


def member(group: Group, path: str) -> Any:
    """The group or the dataset at a path. No link is followed, since it could lead to any file."""
    item = group
    for name in path.split("/"):
        link = item.get(name, getlink=True)
        if link is None:
            raise NlapError(f"it lacks {path!r}. Save it again.")
        if not isinstance(link, optional("h5py", "hdf5").HardLink):
            raise NlapError(f"{path!r} is a link, which is not followed. Save it all in one file.")
        item = item[name]
    return item


def attribute(item: Group | Dataset, name: str) -> str:
    """As text, which is empty if there is none."""
    return _as_text(np.ravel(item.attrs.get(name, ""))[0])


def read_numbers(dataset: Dataset, options: ReadOptions) -> np.ndarray:
    _check(dataset, options)
    if dataset.dtype.kind not in REAL_KINDS:
        raise NlapError(f"{dataset.name!r} does not hold real numbers. Save it again.")
    return dataset[()]


def read_references(dataset: Dataset, options: ReadOptions) -> list[Any]:
    """What each of its entries refers to, which is always in the same file."""
    _check(dataset, options)
    return [dataset.file[reference] for reference in dataset[()].ravel()]


def read_names(
    dataset: Dataset, count: int, options: ReadOptions, field: str | None = None
) -> np.ndarray:
    """The labels of a side that has `count` lines. In an array of records they are one `field`."""
    _check(dataset, options)
    if dataset.shape != (count,):
        raise NlapError(f"{dataset.name!r} should hold {count:,} names. Save it again.")
    options.limit_vertices(count)
    step = max(count, 1)
    if dataset.dtype.hasobject:  # Each may be as long as the file.
        step = max(min(options.max_bytes // dataset.file.id.get_filesize(), _NAMES_AT_A_TIME), 1)
    source = dataset.fields(field) if field else dataset
    names: list[str] = []
    size = 0
    for start in range(0, count, step):
        part = [_as_text(name) for name in source[start : start + step]]
        size += sum(map(len, part))
        options.limit_bytes(size)
        names += part
    return as_labels(names)


def read_compressed(
    group: Group,
    layout: type[sparse.sparray],
    shape: tuple[int, ...],
    options: ReadOptions,
    names: tuple[str, str, str] = ("data", "indices", "indptr"),
) -> sparse.sparray:
    """A CSR or CSC matrix whose values, indices and starts have these `names`."""
    datasets = [member(group, name) for name in names]
    options.limit_bytes(sum(dataset.size for dataset in datasets) * np.dtype(float).itemsize)
    values, indices, starts = (read_numbers(dataset, options) for dataset in datasets)
    parts = (values, indices.astype(np.int64), starts.astype(np.int64))
    return assemble(layout, parts, shape, options)


def _check(dataset: Dataset, options: ReadOptions) -> None:
    if dataset.external or dataset.is_virtual:
        raise NlapError("its data is kept in other files, which are not opened. Save it in one.")
    # A chunk is unpacked whole, and may be larger than the dataset.
    items = max(math.prod(dataset.shape), math.prod(dataset.chunks or ()))
    options.limit_bytes(items * max(dataset.dtype.itemsize, np.dtype(float).itemsize))


def _as_text(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
