"""Labels, annotations and totals are no values, in a file and in the frame that is read from it."""

import io
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from quick_cases import quick_first

import nlap_torch as nl
from nlap_torch.readers.read import ReadOptions, read

ORGANS = ["liver", "heart", "lung", "brain", "skin", "gut", "bone", "eye"]
HEIGHT = 40


def values_of(kind, seed=0, names=ORGANS):
    rng = np.random.default_rng(seed)
    shape = (HEIGHT, len(names))
    values = {
        "even counts": lambda: rng.poisson(50, shape),
        "uneven counts": lambda: rng.poisson(rng.lognormal(4, 1.5, (HEIGHT, 1)) * np.ones(shape)),
        "measurements": lambda: rng.normal(8, 1, shape).round(2),
    }[kind]()
    return pd.DataFrame(values, pd.Index([f"g{row}" for row in range(HEIGHT)], name="gene"), names)


def before(table, **columns):
    return pd.concat([pd.DataFrame(columns, table.index), table], axis=1)


def under(table, **rows):
    return pd.concat([table, pd.DataFrame(rows, table.columns).T]).rename_axis("gene")


def with_subtotals(table):
    first, second = table.iloc[:15], table.iloc[15:]
    return pd.concat(
        [under(first, early=first.sum()), under(second, late=second.sum(), both=table.sum())]
    )


RNG = np.random.default_rng(1)
IDS = RNG.choice(10**6, HEIGHT, replace=False) + 10**5
STARTS = np.sort(RNG.integers(10**6, 10**8, HEIGHT))
ADDITIONS = {
    "nothing": lambda table: table,
    "a numeric id": lambda table: before(table, accession=IDS),
    "an id by name": lambda table: before(table, GeneID=RNG.permutation(HEIGHT) + 30),
    "an id at the end": lambda table: table.assign(accession=IDS),
    "a length": lambda table: before(table, size=RNG.integers(2000, 9000, HEIGHT)),
    "a position": lambda table: before(
        table, chrom=["1", "2", "X", "7", "Y"] * 8, start=STARTS, end=STARTS + 900, strand="+"
    ),
    "a taxonomy": lambda table: table.assign(
        **{rank: [f"{rank}{row % 3}" for row in range(HEIGHT)] for rank in "kpcofgsxy"}
    ),
    "a total column": lambda table: table.assign(everything=table.sum(axis=1)),
    "a total first": lambda table: before(table, everything=table.sum(axis=1)),
    "a total row": lambda table: under(table, everything=table.sum()),
    "both totals": lambda table: (lambda wide: under(wide, Σ=wide.sum()))(
        table.assign(everything=table.sum(axis=1))
    ),
    "a total and a mean": lambda table: table.assign(t=table.sum(axis=1), m=table.mean(axis=1)),
    "a length and a total": lambda table: before(
        table.assign(everything=table.sum(axis=1)), size=RNG.integers(2000, 9000, HEIGHT)
    ),
    "a description": lambda table: pd.concat([table, table.describe()]).rename_axis("gene"),
    "extremes": lambda table: table.assign(lo=table.min(axis=1), hi=table.max(axis=1)),
    "a total and a rank": lambda table: table.assign(
        t=table.sum(axis=1), r=table.sum(axis=1).rank()
    ),
    "means of groups": lambda table: table.assign(
        a=table.iloc[:, :4].mean(axis=1), b=table.iloc[:, 4:].mean(axis=1)
    ),
    "a plot and a year": lambda table: before(
        table, plot=[1, 2, 3, 4] * 10, year=[2019, 2020] * 20
    ),
    "an age before a sex": lambda table: before(table, age=range(70, 30, -1), sex=["f", "m"] * 20),
    "subtotals": with_subtotals,
    "a total of more rows": lambda table: under(table, Total=3 * table.sum()),
    "unassigned reads": lambda table: under(table, __no_feature=10**6, N_unmapped=10**5),
    "a row of classes": lambda table: under(table, diet=["fed", "fasted"] * 4),
}


def assert_holds(network, table):
    np.testing.assert_allclose(network.dense(), table.to_numpy(float))
    assert list(map(str, network.sides.rows)) == list(map(str, table.index))
    assert list(map(str, network.sides.columns)) == list(map(str, table.columns))


def both_readings(text, load, **options):
    frame = pd.read_csv(io.StringIO(text))
    return load(text, **options), read(frame, ReadOptions(**options))


@pytest.mark.parametrize("kind", quick_first(["even counts", "uneven counts", "measurements"]))
@pytest.mark.parametrize("addition", quick_first(ADDITIONS))
def test_only_the_values_are_read(addition, kind, load):
    table = values_of(kind)
    full = ADDITIONS[addition](table)
    for network in (*both_readings(full.to_csv(), load), read(full, ReadOptions())):
        assert_holds(network, table)
        assert ("set aside" in " ".join(network.notes)) == (addition != "nothing")


@pytest.mark.slow
@given(
    st.integers(0, 10**6),
    st.sampled_from(["even counts", "uneven counts", "measurements"]),
    st.integers(2, 8),
    st.floats(0, 0.8),
)
def test_nothing_is_set_aside_from_a_plain_table(load, seed, kind, width, depths):
    table = values_of(kind, seed, ORGANS[:width])
    if kind == "uneven counts":
        table = (table * np.random.default_rng(seed).lognormal(0, depths, width)).astype(int)
    for network in both_readings(table.to_csv(), load):
        assert_holds(network, table)


@pytest.mark.parametrize("name", ["Total", "Length", "lipid", "start"])
def test_a_name_alone_sets_nothing_aside(name, load):
    table = values_of("uneven counts", names=[name, *ORGANS])
    assert_holds(load(table.to_csv()), table)


def test_measurements_beside_counts_are_no_values(load):
    table = values_of("uneven counts")
    assert_holds(load(table.assign(base=0.9 * table.mean(axis=1), p=0.5).to_csv()), table)


def test_a_number_beside_presences_is_no_value(load):
    table = (values_of("even counts") > 50).astype(int)
    assert_holds(load(before(table, district=[21, 4, 9, 30] * 10).to_csv()), table)


def test_scale_alone_sets_nothing_aside(load):
    counts = np.random.default_rng(0).poisson([200, 5, 6, 4, 5, 7, 5, 6], (HEIGHT, 8))
    table = values_of("even counts") * 0 + counts
    assert_holds(load(table.to_csv()), table)


@pytest.mark.parametrize(
    "names",
    [["V1", "V2", "V3"], ["from", "to", "weight", "age", "days"], ["edge", "from", "to", "x"]],
)
def test_an_edge_list_whose_columns_are_alike_is_no_table(names, load):
    edges = pd.DataFrame(np.random.default_rng(0).integers(1, 61, (200, len(names))), columns=names)
    if "edge" in names:
        edges["edge"] = [f"e{row}" for row in range(200)]
    ends = ["from", "to"] if "from" in names else ["V1", "V2"]
    vertices = len(np.unique(edges[ends]))
    assert load(edges.to_csv(index=False)).describe().startswith(f"graph, {vertices} vertices")


def test_a_label_that_ends_in_id_is_no_corner(load):
    table = values_of("measurements").rename(index={"g0": "Madrid"})
    np.testing.assert_allclose(load(table.to_csv(header=False)).dense(), table)


def test_to_drop_every_column_is_refused(load):
    with pytest.raises(nl.NlapError, match="40 × 0"):
        load(values_of("measurements").to_csv(), drop=ORGANS)


def test_columns_in_their_own_units_are_all_values(load):
    table = values_of("measurements") * [1000, 1, 0.01, 30, 5, 200, 0.1, 4000]
    assert_holds(load(table.to_csv()), table)


@pytest.mark.parametrize("addition", ["a length", "a total column", "a total row", "a numeric id"])
def test_the_advice_to_keep_can_be_followed(addition, load):
    full = ADDITIONS[addition](values_of("even counts"))
    (name,) = re.findall(r"--keep (\S+)", " ".join(load(full.to_csv()).notes))
    assert_holds(load(full.to_csv(), keep=name), full)


class TestDropping:
    @pytest.mark.parametrize("names", ["g3,liver", ["g3", "liver"]])
    def test_rows_and_columns_by_name(self, names, load):
        table = values_of("measurements")
        for network in both_readings(table.to_csv(), load, drop=names):
            assert_holds(network, table.drop(index="g3", columns="liver"))

    def test_a_name_with_a_comma(self, load):
        table = values_of("measurements").rename(columns={"gut": "gut, upper"})
        assert_holds(load(table.to_csv(), drop="gut, upper"), table.drop(columns="gut, upper"))

    def test_vertices(self, load):
        network = load("from,to\na,b\nb,c\nc,d\nd,a\n", drop="a")
        assert (network.labels.tolist(), network.edges) == (["b", "c", "d"], 2)

    @pytest.mark.parametrize("flag", ["keep", "drop"])
    def test_a_mistyped_name_is_refused(self, flag, load):
        with pytest.raises(nl.NlapError, match=f"--{flag} names 'livre'"):
            load(values_of("measurements").to_csv(), **{flag: "gut,livre"})

    def test_from_the_command_line(self, nlap, tmp_path):
        values_of("measurements").to_csv(tmp_path / "t.csv")
        out = nlap("read", tmp_path / "t.csv", "--drop", "g0,g1", "--drop", "eye").out
        assert "38 × 7" in out

    @pytest.mark.parametrize("spoiled", ["column", "row"])
    def test_the_advice_to_drop_can_be_followed(self, spoiled, load):
        table = values_of("even counts")
        if spoiled == "column":
            full = before(table, **{"my batch": ["1"] * 39 + ["1b"]})
        else:
            full = pd.concat([under(table.iloc[:20], note="see text"), table.iloc[20:]])
        with pytest.raises(nl.NlapError, match="--drop") as refusal:
            load(full.to_csv())
        (name,) = shlex.split(str(refusal.value).split("--drop")[1].rstrip("."))
        assert_holds(load(full.to_csv(), drop=name), table)


class TestHeaders:
    @pytest.mark.parametrize("kind", quick_first(["even counts", "measurements"]))
    @pytest.mark.parametrize("corner", ["gene", "", "country"])
    @pytest.mark.parametrize(
        "names",
        quick_first(
            [range(2001, 2009), [1990, 2000, 2005], [0, 1, 2, 4, 8, 12, 24, 48], range(0, 30, 6)]
        ),
        ids=["years", "three years", "hours", "even hours"],
    )
    def test_of_numbers(self, names, corner, kind, load):
        table = values_of(kind, names=list(names)).rename_axis(corner)
        for network in both_readings(table.to_csv(), load):
            assert_holds(network, table)

    @pytest.mark.slow
    @given(st.integers(0, 10**6), st.sampled_from(["uneven counts", "measurements"]))
    def test_a_first_row_of_values_is_none(self, load, seed, kind):
        table = values_of(kind, seed)
        np.testing.assert_allclose(load(table.to_csv(header=False)).dense(), table)

    def test_in_doubt_it_is_asked(self, load):
        table = values_of("even counts", names=[1, 2, 5, 30, 60]).rename_axis("strain")
        with pytest.raises(nl.NlapError, match="--header yes"):
            load(table.to_csv())
        assert_holds(load(table.to_csv(), header="yes"), table)
        assert load(table.to_csv(), header="no").shape == (41, 5)

    def test_the_row_that_tells_the_columns_apart_names_them(self, load):
        table = values_of("measurements")
        levels = pd.MultiIndex.from_arrays([ORGANS, ["mg"] * 8], names=["organ", "unit"])
        assert_holds(load(table.set_axis(levels, axis=1).to_csv()), table)

    def test_rows_that_do_so_only_together_are_joined(self, load):
        table = values_of("measurements")
        text = ",fed,,,,fasted,,,\ngene,a,b,c,d,a,b,c,d\n" + table.to_csv(header=False)
        names = [f"{diet} {mouse}" for diet in ("fed", "fasted") for mouse in "abcd"]
        assert_holds(load(text), table.set_axis(names, axis=1))

    @pytest.mark.parametrize("kind", ["even counts", "measurements"])
    @pytest.mark.parametrize(
        "levels", [(["fed", "fasted"], [1, 2, 3, 4]), ([2019, 2020], ["Q1", "Q2", "Q3", "Q4"])]
    )
    def test_one_of_several_rows_may_be_numbers(self, levels, kind, load):
        columns = pd.MultiIndex.from_product(levels, names=["upper", "lower"])
        table = values_of(kind).set_axis(columns, axis=1)
        joined = table.set_axis([f"{upper} {lower}" for upper, lower in columns], axis=1)
        assert_holds(load(table.to_csv()), joined)

    def test_titles_and_footnotes_are_skipped(self, load):
        table = values_of("measurements")
        assert_holds(load(f"Table 1\n{table.to_csv()}Source: the lab, 2021\n* as of May\n"), table)


@pytest.mark.parametrize(
    "words", [("y", "n", "?"), ("Yea", "Nay", "Not Voting"), ("present", "absent", "")]
)
def test_votes_are_ones_and_zeros(words, load):
    choices = np.random.default_rng(0).choice(3, (HEIGHT, 8), p=(0.45, 0.45, 0.1))
    table = values_of("measurements") * 0 + np.array([1, 0, np.nan])[choices]
    said = pd.DataFrame(np.array(words)[choices], table.index, table.columns)
    for network in both_readings(before(said, party=["left", "right"] * 20).to_csv(), load):
        assert_holds(network, table)


@pytest.mark.parametrize("kind", ["even counts", "measurements"])
@pytest.mark.parametrize(
    "names", [["pre", "post", "later"], ["a", "from", "to", "b", "c"], ["ml1", "ml2", "x", "y"]]
)
def test_samples_that_are_named_like_ends_are_samples(names, kind, load):
    table = values_of(kind, names=names)
    for network in both_readings(table.to_csv(), load):
        assert_holds(network, table)


@pytest.mark.parametrize("mark", [" ", "\u202f", "'"])
def test_thousands_may_be_grouped(mark, load):
    table = values_of("even counts") * 1000 + 7
    assert_holds(
        load(table.map(lambda cell: f"{cell:,}".replace(",", mark)).to_csv(sep="\t")), table
    )


def test_labels_may_come_last_and_have_no_name(load):
    table = values_of("even counts")
    assert_holds(load(table.assign(**{"": table.index}).to_csv(index=False)), table)


@pytest.mark.parametrize("form", ["{}%", "${}", "{} €"])
def test_numbers_may_have_a_unit(form, load):
    table = values_of("measurements")
    for network in both_readings(table.map(form.format).to_csv(), load):
        assert_holds(network, table)


def test_semicolons_in_a_taxonomy_are_no_delimiter(load):
    table = values_of("even counts")
    assert_holds(load(table.assign(taxonomy="k__A; p__B; g__C").to_csv()), table)


def test_crosses_mark_presence(load):
    table = (values_of("even counts") > 52).astype(int)
    assert_holds(load(table.map(["", "x"].__getitem__).to_csv()), table)


def test_answers_in_words_are_not_offered_as_edges(load):
    with pytest.raises(nl.NlapError, match="Put a number for each word"):
        load(values_of("even counts").map(lambda cell: ["good", "fair", "poor"][cell % 3]).to_csv())


def test_labels_may_mix_numbers_and_ranges(load):
    table = values_of("measurements").set_axis([*range(12, 49), "49-50", "51-64", "65+"])
    for network in both_readings(table.rename_axis("age").to_csv(), load):
        assert_holds(network, table)


class TestALongTable:
    @pytest.mark.parametrize("kind", ["even counts", "measurements"])
    @pytest.mark.parametrize("names", [ORGANS, list(range(2001, 2009))], ids=["organs", "years"])
    @pytest.mark.parametrize("by_column", [False, True])
    def test_is_its_wide_form(self, kind, names, by_column, load):
        table = values_of(kind, names=names).rename_axis(columns="when")
        cells = table.unstack().swaplevel() if by_column else table.stack()
        for network in both_readings(cells.rename("level").to_csv(), load):
            assert_holds(network, table)

    def test_may_lack_a_few_cells(self, load):
        table = values_of("measurements").rename_axis(columns="organ")
        table.iloc[5:9, 2] = np.nan
        assert_holds(load(table.stack().dropna().rename("level").to_csv()), table)

    def test_of_correlations_is_a_matrix_of_them(self, load):
        matrix = values_of("measurements").corr().rename_axis(index="var1", columns="var2")
        assert load(matrix.stack().rename("r").to_csv()).correlation


class TestDistances:
    @pytest.fixture
    def points(self):
        points = np.random.default_rng(0).standard_normal((40, 3))
        points[:8] = points[0] + 0.05 * points[:8]
        return points

    def test_are_searched_for_tight_groups(self, points):
        found = nl.find(np.linalg.norm(points - points[:, None], axis=2), simulations=0)
        assert sorted(found.vertices) == list(range(8))
        assert "distances" in " ".join(found.notes)

    def test_may_be_listed_pair_by_pair(self, points):
        first, second = np.triu_indices(40, 1)
        lengths = np.linalg.norm(points[first] - points[second], axis=1)
        pairs = pd.DataFrame({"site1": first, "site2": second, "km": lengths})
        assert sorted(nl.find(pairs, 8, simulations=0).vertices) == list(range(8))

    def test_in_a_narrow_range_get_the_flag_named(self, points):
        distances = np.linalg.norm(points - points[:, None], axis=2) + 9 * (1 - np.eye(40))
        assert "--direction low" in " ".join(nl.find(distances, 8, simulations=0).notes)
        assert sorted(nl.find(distances, 8, direction="low", simulations=0).vertices) == list(
            range(8)
        )

    @given(st.integers(0, 10**6), st.integers(12, 60))
    def test_positive_noise_is_none(self, seed, n):
        upper = np.triu(np.random.default_rng(seed).random((n, n)), 1)
        assert not read(upper + upper.T, ReadOptions()).distances


SHAPES = {
    "made/featurecounts.txt": (60, 12),
    "made/featurecounts_spikein.txt": (63, 6),
    "made/htseq_rows.tsv": (60, 12),
    "made/length_column.csv": (60, 12),
    "made/levels_tidy.csv": (60, 12),
    "made/otu_taxonomy.tsv": (60, 12),
    "made/sparse.h5ad": (12, 60),
    "made/symbol_entrez.tsv": (60, 12),
    "made/thousands_spaces.tsv": (24, 7),
    "made/totals.csv": (60, 12),
    "made/votes_yn.csv": (60, 12),
    "made/years_header.csv": (60, 12),
    "public/GP_otu_table_rand_short.txt.gz": (500, 28),
    "public/GSE285754_series_matrix.txt.gz": (757, 18),
    "public/L1_DRG_20_example.loom": (20, 20),
    "public/drug-use-by-age.csv": (17, 27),
    "public/fc_imhenz.txt": (1378, 6),
    "public/filtered_feature_bc_matrix.h5": (507, 1107),
    "public/flights.csv": (12, 12),
    "public/h.all.v7.0.symbols.gmt": (50, 4384),
    "public/house-votes-84.data": (435, 16),
    "public/study_1457.zip": (2505, 190),
    "public/tenx": (507, 1107),
    "public/test_p100.gct": (96, 96),
}


@pytest.mark.parametrize("name", quick_first(SHAPES, quick=4))
def test_the_shared_tables(name, shared):
    network = read(shared(f"tables/{name}"), ReadOptions())
    assert network.sides is not None
    assert network.shape == SHAPES[name]
