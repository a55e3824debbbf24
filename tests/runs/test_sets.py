"""Labelled sets as people hold them. Each must give the matrices and labels that were put in."""

import shutil

import numpy as np
import pytest
import torch
from scipy import sparse
from scipy.io import savemat

import nlap_torch as nl
from nlap_torch.data.paths import OnDisk
from nlap_torch.data.sources import Split

COUNT = 12
LABELS = np.arange(COUNT) % 3 == 0
WORDS = np.where(LABELS, "patient", "control")


def symmetric(sizes, seed=0):
    rng = np.random.default_rng(seed)
    halves = [np.triu(rng.normal(size=(n, n)), 1) for n in sizes]
    return [half + half.T for half in halves]


STACK = np.array(symmetric([7] * COUNT))
CUBE = np.array(symmetric([COUNT] * COUNT))
RAGGED = symmetric(range(5, 5 + COUNT))
GRAPHS = [(matrix > 0).astype(float) for matrix in RAGGED]


def source_of(data, **options):
    return nl.MatrixData(data, standardize=False, **options).source


def assert_holds(data, matrices, expected=LABELS, **options):
    items = source_of(data, **options).items
    found = [items.item(index, labelled=True) for index in range(len(items))]
    assert [item.label for item in found] == list(expected)
    for item, matrix in zip(found, matrices, strict=True):
        np.testing.assert_allclose(item.matrix, matrix)
    return items


def cells(values):
    array = np.empty(len(values), object)
    for place, value in enumerate(values):
        array[place] = value
    return array


def save_tu(folder, graphs=GRAPHS, labels=LABELS, kinds=3, both_ways=True, newline="\n"):
    folder.mkdir(parents=True)
    whole = sparse.block_diag([sparse.coo_array(graph) for graph in graphs], "coo")
    whole = whole if both_ways else sparse.triu(whole)
    sizes = list(map(len, graphs))
    tables = {
        "A": [f"{row + 1}, {column + 1}" for row, column in zip(*whole.coords, strict=True)],
        "graph_indicator": np.repeat(np.arange(len(graphs)) + 1, sizes),
        "graph_labels": np.where(labels, 1, -1),
        "node_labels": np.arange(sum(sizes)) % kinds,
        "node_attributes": [f" {vertex / 2},  {vertex % 5}" for vertex in range(sum(sizes))],
    }
    for part, lines in tables.items():
        (folder / f"SET_{part}.txt").write_text("".join(f"{line}{newline}" for line in lines))
    (folder / "README.txt").write_text("About this set.")
    return folder


def save_files(folder, names, matrices=STACK):
    for name, matrix in zip(names, matrices, strict=True):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        np.savetxt(folder / name, matrix, delimiter="\t")
    return folder


@pytest.mark.parametrize("stack", [STACK, CUBE], ids=["oblong", "cube"])
@pytest.mark.parametrize("axis", [0, -1])
@pytest.mark.parametrize("suffix", ["mat", "h5", "npz"])
def test_a_stack_along_either_axis(stack, axis, suffix, tmp_path):
    path = tmp_path / f"set.{suffix}"
    arrays = {"conn": np.moveaxis(stack, 0, axis), "y": LABELS.astype(int) + 1}
    if suffix == "h5":
        with pytest.importorskip("h5py").File(path, "w") as file:
            file.update(arrays)
    else:
        savemat(path, arrays) if suffix == "mat" else np.savez(path, **arrays)
    assert_holds(path, stack)


@pytest.mark.parametrize(
    "variables",
    [
        {"graphs": cells(RAGGED), "diagnosis": cells(WORDS.tolist())},
        {"graphs": cells(list(map(sparse.csc_array, RAGGED))), "labels": WORDS},
        {
            "s": np.array(
                list(zip(RAGGED, WORDS.tolist(), range(COUNT), strict=True)),
                [("A", object), ("label", object), ("age", object)],
            )
        },
    ],
    ids=["cells", "sparse cells", "structs"],
)
def test_matlabs_cells_and_structs(variables, tmp_path):
    savemat(tmp_path / "set.mat", variables)
    assert_holds(tmp_path / "set.mat", RAGGED)


def test_the_cells_of_matlab_7_3(tmp_path):
    h5py = pytest.importorskip("h5py")
    path = tmp_path / "set.mat"
    with h5py.File(path, "w", userblock_size=512) as file:
        codes = [np.array([[ord(letter)] for letter in word], np.uint16) for word in WORDS]
        for name, values in {"graphs": RAGGED, "labels": codes}.items():
            members = [
                file.create_dataset(f"#refs#/{name}{at}", data=one) for at, one in enumerate(values)
            ]
            for member in members:
                member.attrs["MATLAB_class"] = np.bytes_("char" if name == "labels" else "double")
            file[name] = np.array([[member.ref for member in members]], h5py.ref_dtype)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert_holds(path, RAGGED)


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_a_ragged_npz_is_in_the_order_of_its_numbers(save, tmp_path):
    save(tmp_path / "set.npz", *RAGGED, labels=WORDS)
    assert assert_holds(tmp_path / "set.npz", RAGGED).name(10) == "arr_10"


@pytest.mark.parametrize(
    ("stored", "note"),
    [
        (np.tril(STACK), "triangle"),
        (np.where(np.tri(7, k=-1), np.nan, STACK), "triangle"),
        (STACK + np.diag([np.inf] * 7), "diagonal"),
        (np.triu(STACK) + np.diag([np.nan] * 7), "diagonal"),
    ],
)
def test_a_triangle_and_a_masked_diagonal(stored, note, tmp_path):
    np.savez(tmp_path / "set.npz", matrices=stored, labels=LABELS)
    names = [f"{word}/{place:02}.tsv" for place, word in enumerate(sorted(WORDS))]
    folder = save_files(tmp_path / "set", names, stored)
    assert note in str(assert_holds(tmp_path / "set.npz", STACK).notes)
    notes = str(assert_holds(folder, STACK, sorted(LABELS)).notes)
    assert note in notes or "from across the diagonal" in notes


@pytest.mark.parametrize("form", ["folder", "zip", "gztar", "one way", "windows"])
def test_the_tudataset_layout(form, tmp_path):
    newline = "\r\n" if form == "windows" else "\n"
    save_tu(tmp_path / "top/SET/raw", both_ways=form != "one way", newline=newline)
    path = tmp_path / "top"
    if form in ("zip", "gztar"):
        path = shutil.make_archive(tmp_path / "set", form, path)
    items = assert_holds(path, GRAPHS)
    assert items.feature_names == ["kind_0", "kind_1", "kind_2", "attribute_0", "attribute_1"]
    # The second graph starts at the sixth vertex.
    assert items.item(1, labelled=False).features[0].tolist() == [0, 0, 1, 2.5, 0]


@pytest.mark.parametrize(
    ("part", "text", "message"),
    [
        ("A", "1, 2\n3, 9\n", "joins two graphs"),
        ("A", "0, 1\n", "none of the 126 vertices"),
        ("A", "1, 2\n3,", "SET_A.txt: it is truncated"),
        ("graph_labels", "1\n2\n", "SET_graph_labels.txt: it has 2 lines, and needs 12"),
        ("node_labels", "1\n", "SET_node_labels.txt: it has 1 lines"),
    ],
)
def test_a_damaged_tudataset(part, text, message, tmp_path):
    folder = save_tu(tmp_path / "set")
    (folder / f"SET_{part}.txt").write_text(text)
    with pytest.raises(nl.NlapError, match=message):
        source_of(folder)


def test_a_model_of_kinds_scores_a_set_that_lacks_one(nlap, tmp_path):
    save_tu(tmp_path / "all", GRAPHS * 2, np.tile(LABELS, 2))
    save_tu(tmp_path / "some", [1 - graph for graph in GRAPHS], kinds=2)
    arguments = ["data.path=all", "data.test_path=some", "field=features", "sigma=tanh"]
    assert nlap("train", *arguments, "trainer.max_epochs=1", "hydra.run.dir=run").status == 0
    outcome = nlap("predict", "run", "some")
    assert outcome.status == 0, outcome.err
    assert len(outcome.out.splitlines()) == 1 + COUNT


@pytest.mark.parametrize("name", ["tu", "set.zip", "set.mat", "set.npz"])
@pytest.mark.parametrize("limit", [{"max_bytes": 500}, {"max_vertices": 10}])
def test_the_limits_on_size_hold(name, limit, tmp_path):
    shutil.make_archive(tmp_path / "set", "zip", save_tu(tmp_path / "tu"))
    savemat(tmp_path / "set.mat", {"c": cells(RAGGED), "labels": LABELS}, do_compression=True)
    np.savez_compressed(tmp_path / "set.npz", *RAGGED, labels=LABELS)
    with pytest.raises(nl.NlapError, match=f"{name}: .*limit"):
        source_of(tmp_path / name, reading=limit)


@pytest.mark.parametrize(("damage", "message"), [("flip", "CRC"), ("cut", "truncated")])
def test_a_damaged_npz_is_refused(damage, message, tmp_path):
    path = tmp_path / "set.npz"
    np.savez(path, matrices=CUBE, labels=LABELS)
    content = bytearray(path.read_bytes())
    content[9000] ^= 1
    path.write_bytes(content if damage == "flip" else content[:9000])
    with pytest.raises(nl.NlapError, match=f"set.npz: .*{message}"):
        source_of(path)


def test_two_stacks_need_a_choice(tmp_path):
    savemat(tmp_path / "set.mat", {"rest": STACK, "task": -STACK, "labels": LABELS})
    with pytest.raises(nl.NlapError, match=r"rest .*task .*--select"):
        source_of(tmp_path / "set.mat")
    assert_holds(tmp_path / "set.mat", -STACK, reading={"select": "task"})


def test_a_bad_matrix_in_the_test_is_refused_before_training(tmp_path):
    np.savez(tmp_path / "set.npz", matrices=STACK, labels=LABELS)
    spoilt = STACK.copy()
    place = source_of(tmp_path / "set.npz", split=None).indices[Split.TEST][0]
    spoilt[place, 1, 2] = np.nan
    np.savez(tmp_path / "set.npz", matrices=spoilt, labels=LABELS)
    with pytest.raises(nl.NlapError, match=f"Matrix {place} of the data in .*set.npz: .*NaN"):
        nl.train(tmp_path / "run", tmp_path / "set.npz")
    assert not (tmp_path / "run").exists()


class TestLabels:
    @pytest.mark.parametrize(
        ("zero", "one"), [(-1, 1), (1, 2), (9, 10), ("0", 1.0), (False, True), ("HC", "scz")]
    )
    def test_any_two_values(self, zero, one):
        items = [
            (matrix, one if label else zero) for matrix, label in zip(STACK, LABELS, strict=True)
        ]
        assert_holds(items, STACK)
        assert_holds(items, STACK, ~LABELS, positive=zero)

    def test_more_are_listed(self):
        items = [(matrix, "abc"[place % 3]) for place, matrix in enumerate(STACK)]
        with pytest.raises(nl.NlapError, match=r"a \(4\), b \(4\), c \(4\).*data.positive"):
            assert_holds(items, STACK)
        with pytest.raises(nl.NlapError, match=r"data.positive is d"):
            assert_holds(items, STACK, positive="d")
        assert_holds(items, STACK, positive="a")

    def test_bids_names_a_subject_where_a_file_only_begins_with_it(self, tmp_path):
        names = sorted(f"sub-{place + 1}/func/sub-{place + 1}_relmat.tsv" for place in range(COUNT))
        save_files(tmp_path, names)
        (tmp_path / names[0].replace(".tsv", ".json")).write_text('{"Atlas": "AAL"}')
        rows = [f"{name.split('/')[0]}\tF\t{word}" for name, word in zip(names, WORDS, strict=True)]
        rows = ["participant_id\tsex\tgroup", *rows[::-1], "sub-99\tM\tn/a"]
        (tmp_path / "participants.tsv").write_text("\n".join(rows))
        with pytest.raises(nl.NlapError, match=r"sex, group.*data.label_column"):
            source_of(tmp_path)
        with pytest.warns(nl.SettingWarning, match="sub-99"):
            assert_holds(tmp_path, STACK, label_column="Group")

    def test_the_files_of_one_subject_stay_together(self, tmp_path):
        save_files(tmp_path, [f"s{place // 2}_run{place % 2}.tsv" for place in range(COUNT)])
        (tmp_path / "labels.csv").write_text("\n".join(f"s{one},{one % 2}" for one in range(6)))
        for indices in source_of(tmp_path).indices.values():
            assert len(indices) == 2 * len(set(indices // 2)) > 0

    @pytest.mark.parametrize("header", ["", "diagnosis\n"])
    def test_a_bare_list_needs_an_order_beyond_doubt(self, header, tmp_path):
        (tmp_path / "y.txt").write_text(header + "\n".join(WORDS))
        padded = save_files(tmp_path / "a", [f"g{place:02}.tsv" for place in range(COUNT)])
        assert_holds(padded, STACK, labels=tmp_path / "y.txt")
        plain = save_files(tmp_path / "b", [f"g{place}.tsv" for place in range(COUNT)])
        with pytest.raises(nl.NlapError, match="order is in doubt"):
            source_of(plain, labels=tmp_path / "y.txt")

    def test_a_stack_takes_a_table_in_its_order(self, tmp_path):
        np.save(tmp_path / "set.npy", STACK)
        rows = [f"{place // 2};{word}" for place, word in enumerate(WORDS)]
        (tmp_path / "table.csv").write_text("\n".join(["site;dx", *rows]))
        table = {"labels": tmp_path / "table.csv", "label_column": "dx", "groups": "site"}
        assert assert_holds(tmp_path / "set.npy", STACK, **table).groups[:3] == ["0", "0", "1"]

    @pytest.mark.parametrize("signal", ["signal", "alternative"])
    def test_a_class_may_be_called_null(self, signal, tmp_path):
        classes = np.where(LABELS, signal, "null")
        save_files(tmp_path, [f"{name}/{at}.tsv" for at, name in enumerate(classes)])
        found = source_of(tmp_path).items.classes
        assert found.counts == {signal: 4, "null": 8}
        assert found.positive == signal

    def test_the_null_of_a_database_is_a_missing_label(self, tmp_path):
        np.savez(tmp_path / "set.npz", matrices=STACK, labels=["NULL", *WORDS[1:]])
        with pytest.raises(nl.NlapError, match=r"Matrix 0 .* has no label"):
            assert_holds(tmp_path / "set.npz", STACK)

    def test_folders_of_splits_are_no_classes(self, tmp_path):
        splits = ["train", "test"] * (COUNT // 2)
        save_files(tmp_path, [f"{split}/{at}.tsv" for at, split in enumerate(splits)])
        with pytest.raises(nl.NlapError, match=r"data.test_path"):
            source_of(tmp_path)


class TestPyTorchGeometric:
    @pytest.fixture
    def graphs(self):
        data = pytest.importorskip("torch_geometric.data")
        return [
            data.Data(
                x=torch.tensor(graph.sum(1, keepdims=True)),
                edge_index=torch.tensor(np.array(np.triu(graph).nonzero())),
                y=torch.tensor([int(label)]),
            )
            for graph, label in zip(GRAPHS, LABELS, strict=True)
        ]

    @pytest.mark.slow
    @pytest.mark.parametrize("field", ["degrees", "features"])
    @pytest.mark.filterwarnings("ignore:The data's features", "ignore::DeprecationWarning")
    def test_data_objects_train_and_are_scored(self, field, graphs, tmp_path):
        from torch_geometric.data import Batch

        assert_holds(graphs, GRAPHS)
        nl.train(tmp_path, graphs, field=field, trainer={"max_epochs": 1}, progress=False)
        classifier = nl.load_classifier(tmp_path)
        features = [graph.x for graph in graphs] if field == "features" else None
        expected = classifier([torch.tensor(graph).float() for graph in GRAPHS], features)
        torch.testing.assert_close(classifier(graphs), expected, atol=1e-4, rtol=0)
        batch = Batch.from_data_list(graphs)
        torch.testing.assert_close(classifier(batch), expected, atol=1e-4, rtol=0)

    @pytest.mark.slow
    @pytest.mark.filterwarnings("ignore::DeprecationWarning")
    def test_weights_are_used_and_other_attributes_are_named(self, graphs):
        for graph in graphs:
            graph.weight = torch.full((graph.num_edges,), 2.5)
        assert_holds(graphs, [2.5 * graph for graph in GRAPHS])
        graphs[0].edge_attr = graphs[0].pop("weight")
        with pytest.warns(nl.SettingWarning, match="edge_attr"):
            source_of(graphs)

    def test_a_bare_edge_index_is_refused(self, tmp_path):
        items = [(np.array(graph.nonzero()), y) for graph, y in zip(GRAPHS, LABELS, strict=True)]
        with pytest.raises(nl.NlapError, match="lists of edges"):
            nl.train(tmp_path, items, ensemble="bicluster")


def test_sparse_graphs_are_kept_sparse(tmp_path):
    for place in range(4):
        edges = "\n".join(f"{vertex} {(vertex + 1) % 500}" for vertex in range(500))
        (tmp_path / f"{place % 2}").mkdir(exist_ok=True)
        (tmp_path / f"{place % 2}/g{place}.txt").write_text(edges)
    source = source_of(tmp_path)
    assert all(sparse.issparse(matrix) for matrix, _ in source.items.dataset)
    assert source.batch_size * 500**2 * 8 <= 128e6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "edges", "counts"),
    [
        ("IMDB-BINARY.zip", 96_531, {"0": 500, "1": 500}),
        ("PROTEINS.zip", 81_044, {"1": 663, "2": 450}),
        ("MUTAG.zip", 3_721, {"-1": 63, "1": 125}),
        ("MUTAG.mat", 3_721, {"-1": 63, "1": 125}),
    ],
)
def test_published_sets(name, edges, counts, shared):
    items = source_of(shared(f"sets/public/{name}")).items
    assert items.classes.counts == counts
    assert sum(items.as_given(at)[0].matrix.sum() for at in range(len(items))) == 2 * edges


class TestNoLabelGoesToAnotherMatrix:
    NAMES = tuple(f"sub-{place + 1}" for place in range(COUNT))
    ORDER = np.random.default_rng(0).permutation(COUNT)

    def test_a_table_that_names_a_series_is_matched_by_name(self, tmp_path):
        np.savez(tmp_path / "set.npz", **dict(zip(self.NAMES, STACK, strict=True)))
        rows = [f"{self.NAMES[at]},{WORDS[at]}" for at in self.ORDER]
        (tmp_path / "y.csv").write_text("\n".join(["name,label", *rows]))
        assert_holds(tmp_path / "set.npz", STACK, labels=tmp_path / "y.csv")

    def test_a_table_that_is_numbered_in_another_order_is_refused(self, tmp_path):
        np.save(tmp_path / "set.npy", STACK)
        rows = [f"{at},{WORDS[at]}" for at in self.ORDER]
        (tmp_path / "y.csv").write_text("\n".join(["index,label", *rows]))
        with pytest.raises(nl.NlapError, match="Sort it"):
            source_of(tmp_path / "set.npy", labels=tmp_path / "y.csv")

    def test_a_series_that_is_stored_in_another_order_is_refused(self, tmp_path):
        shuffled = {self.NAMES[at]: STACK[at] for at in self.ORDER}
        np.savez(tmp_path / "set.npz", **shuffled, labels=LABELS[self.ORDER])
        with pytest.raises(nl.NlapError, match="order is in doubt"):
            source_of(tmp_path / "set.npz")

    def test_hdf5_groups_are_paired_by_their_numbers(self, tmp_path):
        h5py = pytest.importorskip("h5py")
        with h5py.File(tmp_path / "set.h5", "w") as file:
            file["site"] = ["A", "B"]
            for name, matrix, word in zip(self.NAMES, STACK, WORDS.tolist(), strict=True):
                file.update({f"{name}/conn": matrix, f"{name}/label": word})
        assert_holds(tmp_path / "set.h5", STACK)
        with h5py.File(tmp_path / "set.h5", "a") as file:
            del file["sub-2/conn"], file["sub-7/label"]
        with pytest.raises(nl.NlapError, match="would be paired"):
            source_of(tmp_path / "set.h5")

    def test_an_index_of_pandas_names_no_file(self, tmp_path):
        save_files(tmp_path, [f"{place}.tsv" for place in range(COUNT)])
        rows = [f"{place},{at},{WORDS[at]}" for place, at in enumerate(self.ORDER)]
        (tmp_path / "labels.csv").write_text("\n".join([",id,label", *rows]))
        by_name = sorted(range(COUNT), key=lambda place: f"{place}.tsv")
        assert_holds(tmp_path, STACK[by_name], LABELS[by_name])

    def test_unfit_labels_are_not_replaced_by_another_vector(self, tmp_path):
        one_hot = np.eye(2)[LABELS.astype(int)]
        np.savez(tmp_path / "set.npz", matrices=STACK, labels=one_hot, site=~LABELS)
        with pytest.raises(nl.NlapError, match="one-hot"):
            source_of(tmp_path / "set.npz")

    def test_the_names_of_regions_do_not_turn_the_stack(self, tmp_path):
        variables = {"conn": STACK.T, "labels": np.arange(7), "diagnosis": LABELS}
        savemat(tmp_path / "set.mat", variables)
        assert_holds(tmp_path / "set.mat", STACK, label_column="diagnosis")

    def test_a_table_of_participants_does_not_overrule_class_folders(self, tmp_path):
        save_files(tmp_path, [f"{WORDS[at]}/{self.NAMES[at]}.tsv" for at in range(COUNT)])
        sexes = ["F", "M"] * (COUNT // 2)
        rows = [f"{name}\t{sex}" for name, sex in zip(self.NAMES, sexes, strict=True)]
        (tmp_path / "participants.tsv").write_text("\n".join(["participant_id\tsex", *rows]))
        with pytest.raises(nl.NlapError, match="could be its subfolders"):
            source_of(tmp_path)

    def test_linked_class_folders_keep_a_subjects_sessions_together(self, tmp_path):
        classes = ["case"] * 6 + ["control"] * 6
        names = [f"{name}/sub-{at // 2}_ses-{at % 2}.tsv" for at, name in enumerate(classes)]
        save_files(tmp_path / "store", names)
        (tmp_path / "set").mkdir()
        for name in ("case", "control"):
            (tmp_path / "set" / name).symlink_to(tmp_path / "store" / name)
        items = assert_holds(tmp_path / "set", STACK, np.arange(COUNT) < 6)
        assert items.groups[:3] == ["sub-0", "sub-0", "sub-1"]


def test_one_matrix_beside_small_arrays_is_no_set(tmp_path):
    beside = {"xyz1": np.ones((7, 3)), "xyz2": np.ones((7, 3)), "labels": np.arange(7)}
    savemat(tmp_path / "one.mat", {"A": STACK[0], **beside})
    assert len(OnDisk(tmp_path / "one.mat").read(two_mode=False)) == 1
