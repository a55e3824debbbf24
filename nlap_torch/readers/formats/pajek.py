"""Pajek networks and projects: one mode or two, with any number of networks and relations."""

import re
from collections import defaultdict
from typing import Any

import numpy as np

from nlap_torch.errors import NlapError, count
from nlap_torch.readers.formats.lines import lines, vertex
from nlap_torch.readers.labels import preferred_labels
from nlap_torch.readers.options import LineError, ReadOptions
from nlap_torch.readers.parsed import Edges, Row, choose, numbered_edges
from nlap_torch.readers.tables.cells import Numbers

_LINKS = ("*edges", "*arcs", "*edgeslist", "*arcslist", "*matrix")
_ASIDES = ("*partition", "*vector", "*permutation", "*cluster", "*hierarchy")


def parse(content: bytes, options: ReadOptions) -> Edges:
    networks: dict[str, list[Row]] = {}
    rows: list[Row] | None = None
    for line, cells in lines(content, "%"):
        word = cells[0].lower()
        if word == "*network" or not networks:
            name = " ".join(cells[1:]) if word == "*network" else ""
            rows = networks[name if name and name not in networks else str(len(networks) + 1)] = []
        elif word in _ASIDES:
            rows = None
        if rows is not None and word != "*network":
            rows.append((line, cells))
    sizes = {name: count(len(rows), "line") for name, rows in networks.items() if rows}
    name = choose(sizes, list(sizes), "network", options)
    return _network(networks[name], options)


def _network(rows: list[Row], options: ReadOptions) -> Edges:
    n, split, section, relation, directed = 0, 0, "", "1", False
    names: dict[int, str] = {}
    titles: dict[str, str] = {}
    relations: dict[str, list[Any]] = defaultdict(list)
    numbers, entries = Numbers(options), list[float]()
    for line, cells in [*rows, (0, ["*edges"])]:
        if cells[0].startswith("*"):
            if section == "*matrix":
                relations[relation] += _matrix(entries, n, split)
            section, entries = cells[0].lower(), []
            if section == "*vertices" and not n and cells[1:] and "".join(cells[1:3]).isdecimal():
                n, split = int(cells[1]), int(cells[2]) if cells[2:] else 0
                options.limit_vertices(n)
            elif section not in _LINKS:
                raise LineError(
                    line, f"expected *Vertices N, *Edges or *Arcs, found {' '.join(cells)!r}."
                )
            titled = re.match(r":\s*(\d+)\s*(.*)", " ".join(cells[1:]))
            relation = titled[1] if titled else "1"
            if titled and titled[2]:
                titles[relation] = titled[2]
        elif section == "*vertices":
            names[vertex(cells[0], n, line)] = cells[min(1, len(cells) - 1)]
        elif section == "*matrix":
            entries += numbers.read_row(cells, line)
        else:
            own = re.fullmatch(r"(\d+):", cells[0])
            relations[own[1] if own else relation] += _links(
                cells[bool(own) :], section, n, line, numbers
            )
            directed |= section.startswith("*arcs")
    if split >= max(n, 1):
        raise NlapError(f"it declares {split} of {n} vertices to be of the first mode. Mend that.")
    if options.weighted:
        numbers.settle()
    labels, notes = _labels(n, split, names)
    arcs = next(iter(relations.values()), [])
    if len(relations) > 1:
        named = {titles.get(key, key): key for key in relations}
        sizes = {name: count(len(relations[key]), "arc") for name, key in named.items()}
        key = options.selected(relations) or named[choose(sizes, [], "relation", options)]
        arcs, notes = relations[key], [f"relation {titles.get(key, key)!r}", *notes]
    return numbered_edges(labels, arcs, directed=directed, split=split, notes=notes)


def _links(cells: list[str], section: str, n: int, line: int, numbers: Numbers) -> list[Any]:
    if section.endswith("list"):
        return [(vertex(cells[0], n, line), vertex(cell, n, line), None) for cell in cells[1:]]
    if len(cells) < 2:
        raise LineError(line, "expected two vertices, found one. The file may be truncated.")
    weighted = len(cells) > 2 and not cells[2].isalpha() and not cells[2].startswith("[")
    weight = numbers.read(cells[2], line) if weighted else None
    return [(vertex(cells[0], n, line), vertex(cells[1], n, line), weight)]


def _matrix(entries: list[float], n: int, split: int) -> list[Any]:
    """With two modes it is the first by the second."""
    shape = (split, n - split) if split and len(entries) != n * n else (n, n)
    if len(entries) != shape[0] * shape[1]:
        raise NlapError(
            f"its matrix has {len(entries):,} of {shape[0]} × {shape[1]} entries. Fetch it again."
        )
    values = np.reshape(entries, shape)
    return [(i, j + n - shape[1], values[i, j]) for i, j in np.argwhere(values != 0)]


def _labels(n: int, split: int, names: dict[int, str]) -> tuple[np.ndarray, list[str]]:
    if not names:
        return np.arange(1, n + 1), []
    parts = [
        preferred_labels([i + 1 for i in side], [names.get(i) for i in side])
        for side in ((range(split), range(split, n)) if split else (range(n),))
    ]
    mixed = len({labels.dtype for labels, _ in parts}) > 1
    labels = np.concatenate([labels.astype(object) if mixed else labels for labels, _ in parts])
    return labels, list({note: None for _, notes in parts for note in notes})
