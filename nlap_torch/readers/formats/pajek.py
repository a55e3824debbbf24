"""Pajek's networks (.net) and projects (.paj). A line that starts with a star opens a section:

    *Network families
    *Vertices 3
    1 "Ann"
    2 "Bob"
    *Edges :1 "marriage"
    1 2 0.5
    *Arcslist :2 "business"
    3 1 2

Vertices count from 1. `*Vertices 7 4` has two modes, with the first four vertices in the first.
Edges are undirected and arcs directed. A line of either has two vertices and perhaps a weight; in a
list it has a vertex and all its neighbours; and `*Matrix` has a number for every pair.

A project may hold several networks, and a network several relations, of which --select picks one.
A section's heading gives its relation, unless a line starts with its own, as in `2: 3 1`.
"""

import re
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from nlap_torch.errors import NlapError, count
from nlap_torch.readers.errors import LineError
from nlap_torch.readers.formats.arcs import Arc, vertex_position
from nlap_torch.readers.formats.lines import word_rows
from nlap_torch.readers.labels import preferred_labels
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Edges, Row, numbered_edges
from nlap_torch.readers.selection import choose
from nlap_torch.readers.tables.cells import Numbers

_LINK_SECTIONS = ("*edges", "*arcs", "*edgeslist", "*arcslist", "*matrix")
_LIST_SECTIONS = ("*edgeslist", "*arcslist")
_DIRECTED_SECTIONS = ("*arcs", "*arcslist")
# A project's other objects. Each has a `*Vertices` of its own, which is no network's.
_OTHER_OBJECTS = ("*partition", "*vector", "*permutation", "*cluster", "*hierarchy")

_DEFAULT_RELATION = "1"
_RELATION_IN_HEADING = re.compile(r":\s*(?P<number>\d+)\s*(?P<title>.*)")
_RELATION_IN_LINE = re.compile(r"(?P<number>\d+):")


@dataclass
class _Section:
    """The words of a heading, its line's number, and the rows under it."""

    heading: list[str]
    line: int
    rows: list[Row] = field(default_factory=list)

    @property
    def keyword(self) -> str:
        return self.heading[0].lower()

    @property
    def arguments(self) -> list[str]:
        return self.heading[1:]


def parse(content: bytes, options: ReadOptions) -> Edges:
    networks = _split_networks(content)
    sizes = {name: count(len(rows), "line") for name, rows in networks.items() if rows}
    name = choose(sizes, list(sizes), "network", options)

    network = _Network(options)
    for section in _split_sections(networks[name]):
        network.add(section)
    return network.edges()


def _split_networks(content: bytes) -> dict[str, list[Row]]:
    """Each network's rows, by its name. One that has no name of its own goes by its number."""
    networks: dict[str, list[Row]] = {}
    current: list[Row] | None = None
    for row in word_rows(content, comments=("%",)):
        _, cells = row
        keyword = cells[0].lower()
        if keyword == "*network":
            name = " ".join(cells[1:])
            if not name or name in networks:
                name = str(len(networks) + 1)
            current = []
            networks[name] = current
        elif not networks:  # A lone network need not be announced.
            current = [row]
            networks["1"] = current
        elif keyword in _OTHER_OBJECTS:
            current = None
        elif current is not None:
            current.append(row)
    return networks


def _split_sections(rows: list[Row]) -> list[_Section]:
    # Rows above the first heading count as edges, and are refused for want of vertices.
    sections = [_Section(heading=["*Edges"], line=0)]
    for line, cells in rows:
        if cells[0].startswith("*"):
            sections.append(_Section(heading=cells, line=line))
        else:
            sections[-1].rows.append((line, cells))
    return sections


class _Network:
    """One network, built up section by section."""

    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._numbers = Numbers(options)
        self._n = 0
        self._first_mode = 0  # It stays 0 if there is only one mode.
        self._directed = False
        self._names: dict[int, str] = {}
        # These two are keyed by the relation's number, as the file writes it.
        self._relations: dict[str, list[Arc]] = defaultdict(list)
        self._titles: dict[str, str] = {}

    def add(self, section: _Section) -> None:
        gives_sizes = "".join(section.arguments[:2]).isdecimal()
        if section.keyword == "*vertices" and self._n == 0 and gives_sizes:
            self._add_vertices(section)
        elif section.keyword == "*matrix":
            self._add_matrix(section)
        elif section.keyword in _LINK_SECTIONS:
            self._add_links(section)
        else:
            heading = " ".join(section.heading)
            raise LineError(
                section.line, f"expected *Vertices N, *Edges or *Arcs, found {heading!r}."
            )

    def edges(self) -> Edges:
        """The graph of the only relation, or of the selected one."""
        if self._first_mode >= max(self._n, 1):
            raise NlapError(
                f"it declares {self._first_mode} of {self._n} vertices to be of the first mode. "
                "Mend that."
            )
        if self._options.weighted:
            self._numbers.settle()
        labels, notes = self._labels()
        if len(self._relations) > 1:
            relation = self._choose_relation()
            arcs = self._relations[relation]
            notes.insert(0, f"relation {self._title(relation)!r}")
        else:
            arcs = next(iter(self._relations.values()), [])
        return numbered_edges(
            labels, arcs, directed=self._directed, split=self._first_mode, notes=notes
        )

    def _add_vertices(self, section: _Section) -> None:
        sizes = section.arguments
        self._n = int(sizes[0])
        self._first_mode = int(sizes[1]) if len(sizes) > 1 else 0
        self._options.limit_vertices(self._n)
        for line, cells in section.rows:
            name = cells[1] if len(cells) > 1 else cells[0]
            self._names[vertex_position(cells[0], self._n, line)] = name

    def _add_links(self, section: _Section) -> None:
        section_relation = self._open_relation(section)
        read_arcs = self._list_arcs if section.keyword in _LIST_SECTIONS else self._single_arc
        for line, cells in section.rows:
            own_relation = _RELATION_IN_LINE.fullmatch(cells[0])
            if own_relation:
                self._relations[own_relation["number"]] += read_arcs(cells[1:], line)
            else:
                self._relations[section_relation] += read_arcs(cells, line)
        if section.rows and section.keyword in _DIRECTED_SECTIONS:
            self._directed = True

    def _single_arc(self, cells: list[str], line: int) -> list[Arc]:
        if len(cells) < 2:
            raise LineError(line, "expected two vertices, found one. The file may be truncated.")
        weight = None
        # In the weight's place there may be how to draw it, as `c Red`, or when it is, as `[1-4]`.
        if len(cells) > 2 and not cells[2].isalpha() and not cells[2].startswith("["):
            weight = self._numbers.read(cells[2], line)
        source = vertex_position(cells[0], self._n, line)
        target = vertex_position(cells[1], self._n, line)
        return [(source, target, weight)]

    def _list_arcs(self, cells: list[str], line: int) -> list[Arc]:
        if len(cells) < 2:
            return []
        source = vertex_position(cells[0], self._n, line)
        return [(source, vertex_position(cell, self._n, line), None) for cell in cells[1:]]

    def _add_matrix(self, section: _Section) -> None:
        relation = self._open_relation(section)
        entries = []
        for line, cells in section.rows:
            entries += self._numbers.read_row(cells, line)

        # With two modes it may be the first by the second, and not all vertices by all.
        if self._first_mode and len(entries) != self._n**2:
            rows = self._first_mode
            first_column = self._first_mode
        else:
            rows = self._n
            first_column = 0
        columns = self._n - first_column
        if len(entries) != rows * columns:
            raise NlapError(
                f"its matrix has {len(entries):,} of {rows} × {columns} entries. Fetch it again."
            )
        matrix = np.reshape(entries, (rows, columns))
        self._relations[relation] += [
            (row, first_column + column, matrix[row, column])
            for row, column in np.argwhere(matrix != 0).tolist()
        ]

    def _open_relation(self, section: _Section) -> str:
        """Give the number of a section's relation, and keep its title if the heading has one."""
        found = _RELATION_IN_HEADING.match(" ".join(section.arguments))
        if not found:
            return _DEFAULT_RELATION
        if found["title"]:
            self._titles[found["number"]] = found["title"]
        return found["number"]

    def _title(self, relation: str) -> str:
        return self._titles.get(relation, relation)

    def _choose_relation(self) -> str:
        """--select may give its number or its title."""
        selected = self._options.selected(self._relations)
        if selected:
            return selected
        by_title = {self._title(relation): relation for relation in self._relations}
        sizes = {
            title: count(len(self._relations[relation]), "arc")
            for title, relation in by_title.items()
        }
        return by_title[choose(sizes, [], "relation", self._options)]

    def _labels(self) -> tuple[np.ndarray, list[str]]:
        """With their notes. Each mode is labelled apart, since the two may share names."""
        if not self._names:
            return np.arange(1, self._n + 1), []
        if not self._first_mode:
            return self._labels_of(range(self._n))
        first, first_notes = self._labels_of(range(self._first_mode))
        second, second_notes = self._labels_of(range(self._first_mode, self._n))
        # If one mode has numbers and the other text, NumPy joins them as objects.
        return np.concatenate([first, second]), list(dict.fromkeys(first_notes + second_notes))

    def _labels_of(self, positions: range) -> tuple[np.ndarray, list[str]]:
        numbers = [position + 1 for position in positions]
        names = [self._names.get(position) for position in positions]
        return preferred_labels(numbers, names)
