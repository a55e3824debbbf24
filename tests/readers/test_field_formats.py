"""The formats of genomics and ecology, written here from their specifications."""

import contextlib
import gzip
import io
import json
import tarfile
import zipfile

import h5py
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from quick_cases import quick_first
from scipy import sparse

import nlap_torch as nl
from nlap_torch.readers.read import ReadOptions, read

# Square, and with a name on both sides, so that only the format can say that it has two modes.
VALUES = np.random.default_rng(0).poisson(1.5, (4, 4)) * np.arange(1, 5)
ROWS = ["a", "β", "c", "d"]
COLUMNS = ["w", "x", "y", "a"]


def as_hdf5(items, attributes=None, **options):
    content = io.BytesIO()
    with h5py.File(content, "w", **options) as file:
        for path, item in items.items():
            file[path] = item
        for path, values in (attributes or {}).items():
            file[path].attrs.update(values)
    return content.getvalue()


def fixed(names):
    return np.array([name.encode() for name in names])


def compressed(prefix, matrix):
    return {f"{prefix}/{part}": getattr(matrix, part) for part in ("data", "indices", "indptr")}


def h5ad(layout=None, **more):
    items = {"obs/cell": ROWS, "var/_index": COLUMNS, "obsm/X_pca": np.eye(4), **more}
    attributes = {"obs": {"_index": "cell"}, "var": {"_index": "_index"}}
    if layout is None:
        return as_hdf5({"X": VALUES} | items, attributes)
    attributes["X"] = {"encoding-type": f"{layout}_matrix", "shape": VALUES.shape}
    return as_hdf5(items | compressed("X", sparse.coo_array(VALUES).asformat(layout)), attributes)


def tenx(group, names):
    items = {"barcodes": fixed(COLUMNS), names: fixed(ROWS), "shape": VALUES.shape}
    items = {f"{group}/{path}": item for path, item in items.items()}
    return as_hdf5(items | compressed(group, sparse.csc_array(VALUES)))


def biom(matrix_type, data):
    rows, columns = ([{"id": name, "metadata": None} for name in side] for side in (ROWS, COLUMNS))
    document = {"rows": rows, "columns": columns, "shape": VALUES.shape}
    return json.dumps(document | {"matrix_type": matrix_type, "data": data})


def tabs(*lines):
    return "".join("\t".join(map(str, cells)) + "\n" for cells in lines)


def lines_with(*described):
    return [(row, *described, *values) for row, values in zip(ROWS, VALUES, strict=True)]


def soft_sample(column):
    table = tabs(("ID_REF", "CALL", "VALUE"), *zip(ROWS, "PPPP", VALUES[:, column], strict=True))
    return f"^SAMPLE = {COLUMNS[column]}\n!sample_table_begin\n{table}!sample_table_end\n"


def three_files(prefix="", features="features"):
    matrix = io.BytesIO()
    scipy.io.mmwrite(matrix, sparse.coo_array(VALUES))
    files = {
        "matrix.mtx": matrix.getvalue(),
        f"{features}.tsv": tabs(*((f"ENSG{row}", row) for row in ROWS)).encode(),
        "barcodes.tsv": tabs(*COLUMNS).encode(),
    }
    return {f"{prefix}{name}.gz": gzip.compress(content) for name, content in files.items()}


def zipped(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, member in files.items():
            archive.writestr(name, member)
    return content.getvalue()


def tarred(files):
    content = io.BytesIO()
    with tarfile.open(fileobj=content, mode="w") as archive:
        for name, member in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(member)
            archive.addfile(entry, io.BytesIO(member))
    return content.getvalue()


LOOM = {
    "matrix": VALUES,
    "row_attrs/Gene": ["a", "&#946;", "c", "d"],
    "col_attrs/CellID": fixed(COLUMNS),
}
FILES = {
    "h5ad": h5ad(),
    "h5ad, CSR": h5ad("csr"),
    "h5ad, CSC": h5ad("csc"),
    "h5ad, before 0.7": as_hdf5(
        {"X": VALUES, "obs": np.rec.array([fixed(ROWS)]), "var": np.rec.array([fixed(COLUMNS)])}
    ),
    "10x": tenx("matrix", "features/name"),
    "10x, version 2": tenx("GRCh38", "gene_names"),
    "10x in a zip": zipped(three_files("sample/")),
    "10x in a tar": tarred(three_files("./GSM1_", "genes")),
    "loom": as_hdf5(LOOM),
    "loom after a user's block": as_hdf5(LOOM, userblock_size=1024),
    "BIOM 1, dense": biom("dense", VALUES.tolist()),
    "BIOM 1": biom("sparse", np.c_[np.argwhere(VALUES), VALUES[VALUES > 0]].tolist()),
    "BIOM 2": as_hdf5(
        {"observation/ids": ROWS, "sample/ids": COLUMNS}
        | compressed("observation/matrix", sparse.csr_array(VALUES))
    ),
    "GCT 1.2": tabs(["#1.2"], [4, 4], ["Name", "Description", *COLUMNS], *lines_with("na")),
    "GCT 1.3": tabs(
        ["#1.3"], [4, 4, 2, 1], ["id", "entrez", "note", *COLUMNS], ["dose", "", "", 1, 1, 5, 5],
        *lines_with(7157, "a note"),
    ),
    "series matrix": tabs(
        ["!Series_title", '"A study"'], ["!Sample_taxid", 1, 1, 1, 1],
        ["!series_matrix_table_begin"], [f'"{name}"' for name in ("ID_REF", *COLUMNS)],
        *lines_with(), ["!series_matrix_table_end"],
    ),
    "SOFT data set": tabs(
        ["^DATABASE = Geo"], ["!dataset_table_begin"], ["ID_REF", "IDENTIFIER", *COLUMNS],
        *lines_with("TP53"), ["!dataset_table_end"],
    ),
    "SOFT family": "^SERIES = GSE1\n!platform_table_begin\nID\tGB\na\t1\n!platform_table_end\n"
    + "".join(map(soft_sample, range(4))),
    "featureCounts": tabs(
        ["# Program:featureCounts v2.0.1"],
        ["Geneid", "Chr", "Start", "End", "Strand", "Length", *COLUMNS],
        *lines_with(1, 5, 9, "+", 4),
    ),
}  # fmt: skip
GMT = tabs(["one", "na", "a", "b", "c"], ["two", "a set", "c", "one"])


def assert_is_the_table(network, values=VALUES):
    np.testing.assert_array_equal(network.dense(), values)
    assert [side.tolist() for side in network.sides] == [ROWS, COLUMNS]


@pytest.mark.parametrize("name", FILES)
def test_values_names_and_orientation(name, load):
    assert_is_the_table(load(FILES[name]))


def test_a_folder_of_10x(tmp_path):
    for name, content in three_files().items():
        (tmp_path / name).write_bytes(content)
    assert_is_the_table(read(tmp_path, ReadOptions()))


def test_any_other_folder_is_refused(tmp_path):
    with pytest.raises(nl.NlapError, match="Name a file in it"):
        read(tmp_path, ReadOptions())


def test_gene_sets_by_their_genes(load):
    network = load(GMT, name="sets.gmt")
    assert [side.tolist() for side in network.sides] == [["one", "two"], ["a", "b", "c", "one"]]
    np.testing.assert_array_equal(network.dense(), [[1, 1, 1, 0], [0, 0, 1, 1]])


@pytest.mark.parametrize("select", ["twice", "layers.twice"])
@pytest.mark.parametrize("write", [lambda more: h5ad(**more), lambda more: as_hdf5(LOOM | more)])
def test_a_layer_is_selected(write, select, load):
    content = write({"layers/twice": 2 * VALUES})
    assert_is_the_table(load(content))
    assert_is_the_table(load(content, select=select), 2 * VALUES)
    with pytest.raises(nl.NlapError, match="--select"):
        load(content, select="thrice")


def test_a_layer_that_is_not_there_is_refused_even_if_x_is_alone(load):
    with pytest.raises(nl.NlapError, match="counts"):
        load(h5ad(), select="counts")


@pytest.mark.parametrize("layout", [np.array, sparse.csr_matrix])
def test_what_anndata_writes_and_holds(layout, tmp_path):
    anndata = pytest.importorskip("anndata")
    # Not every AnnData writes pandas's own strings.
    obs = pd.DataFrame(index=pd.Index(ROWS, dtype=object))
    var = pd.DataFrame(index=pd.Index(COLUMNS, dtype=object))
    data = anndata.AnnData(layout(VALUES), obs, var, layers={"twice": layout(2 * VALUES)})
    data.raw = data
    data.write_h5ad(tmp_path / "cells.h5ad")
    for source in (data, tmp_path / "cells.h5ad"):
        assert_is_the_table(read(source, ReadOptions()))
        assert_is_the_table(read(source, ReadOptions(select="raw")))
        assert_is_the_table(read(source, ReadOptions(select="twice")), 2 * VALUES)


@pytest.mark.parametrize("path", ["X", "obs/cell"])
@pytest.mark.parametrize("is_soft", [False, True])
def test_a_link_to_another_file_is_not_followed(path, is_soft, load, tmp_path):
    (tmp_path / "other.h5").write_bytes(h5ad())
    link = h5py.ExternalLink(str(tmp_path / "other.h5"), path)
    items = {"out": link, path: h5py.SoftLink("/out")} if is_soft else {path: link}
    with pytest.raises(nl.NlapError, match="is a link"):
        load(h5ad(**items))


@pytest.mark.parametrize(
    ("path", "shape", "dtype"),
    [("matrix", (10**6, 10**6), "f4"), ("row_attrs/Gene", (4,), "S999999")],
)
def test_a_small_file_that_declares_a_huge_array_is_refused(path, shape, dtype, load):
    content = io.BytesIO(as_hdf5(LOOM))
    with h5py.File(content, "a") as file:
        del file[path]
        file.create_dataset(path, shape, dtype, chunks=True, compression="gzip")
    with pytest.raises(nl.NlapError, match="--max-bytes"):
        load(content.getvalue(), max_bytes=10**6)


def test_a_packed_list_of_names_is_within_the_limit(load):
    files = three_files() | {"barcodes.tsv.gz": gzip.compress(bytes(10**6))}
    with pytest.raises(nl.NlapError, match="--max-bytes"):
        load(zipped(files), max_bytes=10**5)


@pytest.mark.parametrize("name", ["GCT 1.2", "GCT 1.3", "series matrix", "SOFT family", "BIOM 1"])
def test_a_file_that_is_cut_off_is_refused(name, load):
    with pytest.raises(nl.NlapError):
        load(FILES[name][:-22])


@pytest.mark.parametrize("name", quick_first([*FILES, "GMT"]))
@given(st.lists(st.tuples(st.floats(0, 1), st.integers(0, 4), st.binary(max_size=4)), max_size=3))
def test_a_damaged_file_is_read_or_refused(name, load, damages):
    content = FILES.get(name, GMT)
    content = content.encode() if isinstance(content, str) else content
    for place, length, other in damages:
        start = int(place * len(content))
        content = content[:start] + other + content[start + length :]
    with contextlib.suppress(nl.NlapError):
        network = load(content, name="sets.gmt" if name == "GMT" else "data", max_bytes=10**7)
        assert network.dense().shape == network.shape


class TestPitfalls:
    EDGES = b"source,target\na,b\nb,c\n"

    def test_a_member_in_the_current_folder_is_not_hidden(self, load):
        assert (
            load(tarred({"./edges.csv": self.EDGES, "./.notes": b"x", "./README": b"x"})).edges == 2
        )

    def test_citations_are_data(self, load):
        with pytest.raises(nl.NlapError, match=r"citations\.csv"):
            load(zipped({"citations.csv": self.EDGES, "papers.csv": "id,year\n1,2\n"}))

    @pytest.mark.parametrize("key", ["name", "node"])
    def test_node_link_ids_under_another_key(self, key, load):
        graph = nx.Graph([(2, 0), (0, 1)])
        network = load(json.dumps(nx.node_link_data(graph, name=key, edges="links")))
        assert dict(zip(network.labels, network.matrix.sum(0), strict=True)) == dict(graph.degree)

    @pytest.mark.parametrize("n", [28, 60])
    def test_graph6_that_starts_as_json_does(self, n, load):
        for seed in range(40):
            graph = nx.gnp_random_graph(n, 0.7, seed=seed)
            assert load(nx.to_graph6_bytes(graph, header=False)).edges == graph.size()

    @pytest.mark.parametrize(
        ("text", "total"),
        [
            ("strict graph { a -- b [weight=2]; b -- a [weight=3]; b -- c }", 4),
            ("graph { subgraph s { a b } c -- subgraph s { d } }", 3),
            ("graph Größe { a -- b; b -- c }", 2),
            ("/* made by hand */ graph g /* too */ { a -- b; b -- c }", 2),
        ],
    )
    def test_dot(self, text, total, load):
        assert load(text, weighted=True).matrix.sum() == 2 * total


def test_a_graph_of_anndatas_observations_is_selected_by_its_name(load):
    ring = np.roll(np.eye(len(VALUES)), 1, 0)
    content = h5ad(**{"obsp/connectivities": ring + ring.T})
    graph = load(content, select="connectivities")
    assert (graph.kind, graph.matrix.sum()) == ("graph", 2 * len(ring))
    assert load(content).matrix.shape == VALUES.shape
