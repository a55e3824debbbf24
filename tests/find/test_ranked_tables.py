"""Tables that no offsets and scales fit: scaled counts, floors, ceilings and bent scales."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from quick_cases import quick_first
from scipy.special import expit
from scipy.stats import kstest, zscore

import nlap_torch as nl
from nlap_torch.find.blocks import Members
from nlap_torch.find.preparation.piles import Censoring
from nlap_torch.find.preparation.ranking import scores_in_strata
from nlap_torch.find.preparation.tables import prepare_values


def p_value_of_fit(table):
    return prepare_values(table, np.random.default_rng(0), normalise=True).p_value_of_fit


def needs_ranks(table):
    return p_value_of_fit(table) < 0.01


def counts(shape, level, rows=0, columns=0, fold=1):
    """The first rows are so many times as high in the first columns."""
    rng = np.random.default_rng(0)
    means = level * np.outer(rng.lognormal(0, 1.2, shape[0]), rng.lognormal(0, 0.7, shape[1]))
    means[:rows, :columns] *= fold
    return rng.poisson(means * rng.gamma(10, 0.1, shape)).astype(float)


def per_million(table):
    return 1e6 * table / table.sum(0)


def logged(table):
    return np.log1p(per_million(table))


def with_levels(shape, noise=0.5, of_rows=1.0, seed=0):
    rng = np.random.default_rng(seed)
    offsets = rng.normal(0, of_rows, (shape[0], 1)) + rng.normal(0, 0.5, shape[1])
    return offsets + rng.normal(0, noise, shape)


def with_lowest_missing(values):
    return np.where(values < np.quantile(values, 0.3), np.nan, np.exp(values))


def with_a_scaled_pseudocount(table):
    """Each row's zeros come to one value, but for the last bits."""
    depths = table.sum(0)
    pseudocounts = 2 * depths / depths.mean()
    lengths = np.random.default_rng(1).lognormal(0, 0.7, (len(table), 1))
    return np.log2(1e6 * (table + pseudocounts) / (depths + 2 * pseudocounts) / lengths)


def overlap(block, rows, columns):
    """The Jaccard index of its cells with those of the first rows and columns."""
    shared = sum(row < rows for row in block.row_labels)
    shared *= sum(column < columns for column in block.column_labels)
    return shared / (len(block.row_labels) * len(block.column_labels) + rows * columns - shared)


SCALINGS = {
    "per million": per_million,
    "logged": logged,
    "logged, by row": lambda table: logged(table).T,
    "with a pseudocount": lambda table: np.log2(per_million(table) + 0.5),
    "with a pseudocount first": lambda table: np.log2(per_million(table + 0.5)),
    "rounded": lambda table: np.rint(per_million(table)),
}


@pytest.mark.parametrize("scaling", quick_first(SCALINGS, quick=3))
def test_scaling_makes_no_block(scaling):
    found = nl.find(SCALINGS[scaling](counts((1500, 100), 2)), simulations=0)
    assert found.blocks[0].p_value > 0.05


@pytest.mark.slow
def test_nor_does_it_in_rounded_counts_that_are_mostly_zero():
    found = nl.find(np.rint(per_million(counts((1500, 100), 0.3))), simulations=0)
    assert found.blocks[0].p_value > 0.05


FLOORS = {
    "little noise": lambda: with_levels((1000, 50), noise=0.1).clip(-1),
    "and a ceiling, in few strata": lambda: with_levels((100, 80), noise=0.1).clip(-0.7, 0.7),
    "zeros for the undetected": lambda: (np.exp(with_levels((1000, 50), 0.15)) - 0.15).clip(0),
    "gaps for the undetected": lambda: with_lowest_missing(with_levels((100, 20), of_rows=0.4)),
    "whole marks": lambda: np.rint(20 + 10 * with_levels((1000, 50))).clip(0),
    "marks skewed by it": lambda: np.rint(7 + 10 * with_levels((1000, 50))).clip(0),
    "short rows": lambda: np.exp(with_levels((2000, 6), noise=1)).clip(0.9),
    "rows that are alike": lambda: np.exp(with_levels((300, 30), of_rows=0)).clip(0.8),
}


@pytest.mark.parametrize("floor", quick_first(FLOORS))
def test_nor_does_a_floor(floor):
    assert nl.find(FLOORS[floor](), simulations=0).blocks[0].p_value > 0.05


@pytest.mark.slow
def test_a_floor_under_rows_that_differ_in_noise_seldom_does():
    """About one such table in 12 has a false block, among its quietest rows."""
    p_values = []
    for seed in range(5):
        noise = np.random.default_rng([seed, 1]).lognormal(-0.7, 0.6, (3000, 1))
        table = np.exp(with_levels((3000, 150), noise, seed=seed)).clip(0.5)
        p_values.append(nl.find(table, simulations=0).blocks[0].p_value)
    assert np.median(p_values) > 0.05


def test_nor_does_a_bent_scale_with_no_floor():
    table = np.exp(0.5 * with_levels((1500, 100))) - 20
    assert not Censoring.of(table).cells.any()
    assert nl.find(table, simulations=0).blocks[0].p_value > 0.05


@pytest.mark.parametrize("bent", [expit, np.sign], ids=["proportions", "signs"])
def test_nor_does_a_scale_that_is_bent_at_both_ends(bent):
    found = nl.find(bent(3 * with_levels((1000, 60), noise=0.3)), simulations=19)
    assert found.p_value > 0.05


@pytest.mark.parametrize("scaling", quick_first(["per million", "logged", "rounded"]))
def test_a_block_in_scaled_counts_is_found_once(scaling):
    table = SCALINGS[scaling](counts((600, 60), 8, rows=30, columns=12, fold=4))
    (block,) = nl.find(table, blocks="all", simulations=0).blocks
    assert overlap(block, 30, 12) > 0.8


@pytest.mark.slow
def test_rows_that_leave_the_floor_only_in_a_block_are_found_whole():
    rng = np.random.default_rng(0)
    means = np.outer(rng.lognormal(1, 1, 200), rng.lognormal(0, 0.5, 600))
    means[:20, :60] *= 2
    means[:20, 60:] *= 0.05
    table = rng.poisson(means)
    (block,) = nl.find(logged(table), blocks="all", simulations=0).blocks
    assert overlap(block, 20, 60) > 0.8


@pytest.mark.parametrize(("rows", "columns"), [(20, 2), (5, 4)])
def test_a_small_block_is_sure_if_it_is_strong(rows, columns):
    table = with_levels((300, 40))
    table[:rows, :columns] += 10
    block = nl.find(table.clip(-2), simulations=0).blocks[0]
    assert overlap(block, rows, columns) == 1
    assert block.p_value < 1e-10


def test_a_floor_hides_no_wide_block_among_rows_that_are_alike():
    table = with_levels((300, 30), of_rows=0)
    table[:20, :24] += 1
    found = nl.find(table.clip(-1.2), simulations=0)
    assert "values ranked within each column;" in " ".join(found.notes)
    assert overlap(found.blocks[0], 20, 24) > 0.9


@pytest.mark.parametrize(
    "keywords", [{"k": (30, 12)}, {"direction": "high"}, {"transform": "none"}], ids=str
)
def test_with_missing_cells_and_an_empty_row(keywords):
    table = logged(counts((600, 60), 8, rows=30, columns=12, fold=5))
    table[np.random.default_rng(1).random(table.shape) < 0.05] = np.nan
    table[-1] = 0
    block = nl.find(table, simulations=0, **keywords).blocks[0]
    assert overlap(block, 30, 12) > 0.8
    assert block.p_value < 1e-5


def test_the_output_says_that_values_were_ranked_unless_that_is_turned_off():
    table = logged(counts((200, 30), 3))
    note = "ranked within each column, among rows"
    assert note in " ".join(nl.find(table, simulations=0).notes)
    assert "ranked" not in " ".join(nl.find(table, simulations=0, normalize="none").notes)


def test_levels_that_add_need_ranks_only_with_a_floor():
    table = with_levels((300, 40))
    assert not needs_ranks(table)
    assert needs_ranks(table.clip(-1))


def with_a_strong_block(seed, rows=300, lift=2):
    table = with_levels((1000, 50), seed=seed)
    table[:rows, :20] += lift
    # A floor under a hundredth of the cells has the table ranked.
    return table.clip(np.quantile(table, 0.01))


def the_one_block(table, **keywords):
    """By chance, one table in twenty may give a second block. It is never a sure one."""
    block, *others = nl.find(table, blocks="all", simulations=0, **keywords).blocks
    assert all(other.p_value > 1e-5 for other in others)
    return block


@pytest.mark.parametrize("seed", quick_first(range(40), quick=3))
def test_a_block_that_moves_its_rows_into_strata_of_their_own_is_still_found(seed):
    assert overlap(the_one_block(with_a_strong_block(seed)), 300, 20) > 0.98


def test_control_such_a_table_is_ranked():
    assert needs_ranks(with_a_strong_block(seed=0))


@pytest.mark.parametrize("seed", quick_first(range(8)))
class TestNoOtherCornerIsReported:
    @pytest.mark.parametrize("lift", quick_first([1, 2]))
    def test_if_only_high_blocks_are_sought(self, lift, seed):
        block = the_one_block(with_a_strong_block(seed, lift=lift), direction="high")
        assert overlap(block, 300, 20) > 0.95

    def test_if_the_size_is_given(self, seed):
        (block,) = nl.find(with_a_strong_block(seed), k=(300, 20), simulations=0).blocks
        assert overlap(block, 300, 20) > 0.95

    @pytest.mark.slow
    def test_in_a_wide_table(self, seed):
        assert overlap(the_one_block(with_a_strong_block(seed, lift=4).T), 20, 300) > 0.95

    def test_after_a_smaller_block_over_a_floor(self, seed):
        table = with_a_strong_block(seed, rows=80, lift=6).clip(-1)
        first, *others = nl.find(table, blocks="all", simulations=0).blocks
        assert overlap(first, 80, 20) > 0.8
        # Rows that the first block has missed may follow it.
        assert all(min(other.row_labels) < 80 for other in others if other.p_value < 1e-5)


@pytest.mark.parametrize("seed", quick_first(range(4)))
def test_two_planted_blocks_on_opposite_columns_stay_two(seed):
    table = with_a_strong_block(seed, rows=100).clip(-1.5)
    table[-100:, 20:] += 2
    blocks = nl.find(table, blocks=2, simulations=0).blocks
    first, second = sorted(blocks, key=lambda block: np.median(block.row_labels))
    assert overlap(first, 100, 20) > 0.9
    assert len(set(second.row_labels) ^ set(range(900, 1000))) < 10


def test_scores_are_standard_normal_and_follow_no_levels():
    table = counts((2000, 50), 2)
    scores = scores_in_strata(logged(table), np.random.default_rng(0))
    assert kstest(scores.ravel(), "norm").pvalue > 0.001
    is_low_row = table.sum(1) < np.median(table.sum(1))
    is_deep_column = table.sum(0) > np.median(table.sum(0))
    corner = scores[np.ix_(is_low_row, is_deep_column)]
    assert abs(corner.sum()) < 3 * np.sqrt(corner.size)


@given(
    arrays(
        float,
        st.tuples(st.integers(2, 70), st.integers(2, 70)),
        elements=st.sampled_from([0, 0, 0.5, 1, 7, np.nan]),
    ),
    st.booleans(),
)
@example(np.zeros((3, 2)), True)  # The block has all the columns.
def test_every_known_cell_and_no_other_gets_a_score(table, has_a_block):
    table[0, :2] = 0, 7
    block = Members.of(np.arange(2), np.arange(2), len(table)) if has_a_block else None
    scores = scores_in_strata(table, np.random.default_rng(0), block)
    assert (np.isfinite(scores) == ~np.isnan(table)).all()


def test_floors_and_ceilings_are_found_where_they_were_put():
    values = with_levels((200, 30))
    assert not Censoring.of(values).cells.any()
    piles = Censoring.of(values.clip(-1, 1.5))
    assert (piles.floor == (values <= -1)).all()
    assert (piles.ceiling == (values >= 1.5)).all()
    limits = np.linspace(-1, 0, 30)
    assert (Censoring.of(np.maximum(values, limits)).floor == (values <= limits)).all()


def test_a_floor_is_found_though_arithmetic_has_parted_its_cells():
    table = counts((200, 30), 1)
    table = table[(table == 0).mean(1) > 0.5]
    assert Censoring.of(with_a_scaled_pseudocount(table)).floor[table == 0].mean() > 0.95


def test_empty_lines_are_said_to_be_left_out():
    table = with_levels((60, 12))
    table[:3] = np.nan
    assert "3 empty rows left out" in nl.find(table, simulations=0).notes


def test_a_value_under_a_limit_is_not_to_be_left_empty(refused, tmp_path):
    cells = with_levels((20, 6)).round(2).astype(str)
    cells[7, 2] = "<0.4"
    np.savetxt(tmp_path / "levels.csv", cells, "%s", ",", header="a,b,c,d,e,f", comments="")
    assert "put the limit there" in refused("find", str(tmp_path / "levels.csv"))


def test_gaps_that_follow_the_levels_are_a_floor_and_others_are_not():
    table = with_levels((150, 10), of_rows=0.5)
    assert needs_ranks(with_lowest_missing(table))
    table[np.random.default_rng(1).random(table.shape) < 0.3] = np.nan
    assert not needs_ranks(table)


def test_apart_from_a_block_each_row_is_scored_from_its_level_outside():
    table = with_levels((300, 40))
    table[:10, :8] += 3
    block = Members.of(np.arange(10), np.arange(8), len(table))
    scores = scores_in_strata(table.clip(-1), np.random.default_rng(0), apart_from=block)
    assert scores[:10, :8].mean() > 2
    assert scores[:, 8:].mean(1) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_skewed_levels_of_short_rows_are_no_block(seed):
    rng = np.random.default_rng(seed)
    table = rng.exponential(1, (300, 1)) ** 2 + rng.normal(0, 0.5, (300, 5))
    assert nl.find(table, simulations=0).blocks[0].p_value > 0.05


@pytest.mark.parametrize(("value", "direction"), [(0, "low"), (60, "high")])
def test_a_block_that_is_itself_a_pile_is_found(value, direction):
    table = np.exp(with_levels((500, 60), of_rows=0.5))
    table[:30, :6] = value
    block = nl.find(table, simulations=0).blocks[0]
    assert block.direction == direction
    assert overlap(block, 30, 6) > 0.9


@pytest.mark.parametrize(
    "censored",
    [lambda table: (table + 0.5).clip(0), lambda table: np.where(table < -0.8, np.nan, table)],
    ids=["at zero", "by gaps"],
)
def test_a_block_among_like_lines_that_are_cut_off_is_found(planted_table, censored):
    table = censored(planted_table((200, 30), rows=20, columns=10, shift=2))
    block = nl.find(table, simulations=0).blocks[0]
    assert overlap(block, 20, 10) > 0.6
    assert block.p_value < 1e-10


def test_a_few_rows_that_are_high_throughout_are_a_block_and_no_levels(planted_table):
    table = planted_table((100, 20), rows=15, columns=20, shift=3)
    assert overlap(nl.find(table, simulations=0).blocks[0], 15, 20) == 1


def with_loadings(shape, rng):
    return rng.normal(0, 1, (shape[0], 1)) * rng.uniform(0.3, 1.5, shape[1]) + rng.normal(
        size=shape
    )


def on_their_own_scales(table, rng):
    width = table.shape[1]
    return table * 10 ** rng.uniform(-1, 2, width) + rng.normal(0, 50, width)


UNEQUAL = {
    "own scales, narrow": lambda rng: on_their_own_scales(with_levels((150, 12), 1), rng),
    "own scales, wide": lambda rng: on_their_own_scales(with_levels((40, 600), 1), rng),
    "loadings of columns": lambda rng: with_loadings((400, 40), rng),
    "loadings of rows": lambda rng: with_loadings((40, 400), rng).T,
    "standard scores": lambda rng: zscore(
        with_levels((200, 40), rng.lognormal(-0.7, 0.6, (200, 1))), axis=1
    ).round(2),
    "spikes": lambda rng: with_levels((200, 40)) + 1000 * (rng.random((200, 40)) < 0.003),
}


@pytest.mark.parametrize("name", UNEQUAL)
def test_levels_that_offsets_cannot_remove_are_no_block(name):
    table = UNEQUAL[name](np.random.default_rng(2))
    assert nl.find(table, simulations=19).p_value > 0.05


@pytest.mark.parametrize("name", ["loadings of columns", "spikes"])
def test_a_block_among_them_comes_first(name):
    table = UNEQUAL[name](np.random.default_rng(3))
    table[:25, :8] += 3
    assert overlap(nl.find(table, simulations=0).blocks[0], 25, 8) > 0.8


def test_a_part_of_a_block_among_rows_with_loadings_comes_first():
    """The block's rows fall into several strata, so often only some of them are found."""
    inside = []
    for seed in range(5):
        table = UNEQUAL["loadings of rows"](np.random.default_rng(seed))
        table[:25, :8] += 3
        block = nl.find(table, simulations=0).blocks[0]
        rows, columns = np.array(block.row_labels), np.array(block.column_labels)
        inside.append((rows < 25).mean() * (columns < 8).mean() * (block.p_value < 0.05))
    assert np.median(inside) > 0.75


def test_nothing_is_simulated_for_standard_scores_with_levels():
    detection = nl.detect(UNEQUAL["standard scores"](np.random.default_rng(4)), simulations=19)
    assert detection.simulated_p_value is None
    assert "the best block's own bound" in detection.note


def test_nothing_is_simulated_where_the_levels_may_act_unequally():
    rng = np.random.default_rng(4)
    faint_loadings = (
        rng.normal(rng.normal(0, 1, (400, 1)) * rng.uniform(0.94, 1.06, 40)) for _ in range(200)
    )
    doubtful = next(table for table in faint_loadings if 0.01 < p_value_of_fit(table) < 0.05)
    detection = nl.detect(doubtful, simulations=19)
    assert detection.simulated_p_value is None
    assert "the levels may not act alike" in detection.note


@given(st.integers(0, 10**6))
def test_standard_scores_with_levels_are_always_ranked(seed):
    rng = np.random.default_rng(seed)
    table = rng.normal(rng.normal(0, 1, 40), rng.lognormal(0, 0.3, (100, 1)))
    assert needs_ranks(zscore(table, axis=1))


@pytest.mark.parametrize("shape", [(200, 40), (500, 6)])
def test_levels_that_add_seldom_seem_to_act_unequally(shape):
    rng = np.random.default_rng(5)
    alarms = 0
    for _ in range(40):
        table = rng.normal(np.add.outer(rng.normal(size=shape[0]), rng.normal(size=shape[1])))
        alarms += p_value_of_fit(table) < 0.05
    assert alarms <= 7  # At a rate of 5%, more have a chance under 0.001.


def test_a_very_strong_block_is_no_spike():
    table = with_levels((200, 40))
    table[:4, :3] += 1000
    assert overlap(nl.find(table, simulations=0).blocks[0], 4, 3) == 1


@pytest.mark.parametrize(("shape", "rows", "columns"), [((200, 40), 80, 16), ((1000, 6), 100, 2)])
def test_the_levels_that_a_large_block_makes_are_not_held_against_it(shape, rows, columns):
    tables = np.random.default_rng(6).standard_normal((3, *shape))
    tables[:, :rows, :columns] += 5
    for table in tables:
        assert overlap(nl.find(table, simulations=0).blocks[0], rows, columns) > 0.85


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("unit", [1e-160, 1e160])
def test_no_unit_makes_numpy_warn(unit):
    table = with_levels((60, 12))
    table[:10, :4] += 4
    assert overlap(nl.find(unit * table, simulations=19).blocks[0], 10, 4) == 1


def test_nothing_is_simulated_where_rows_are_ranked_in_strata():
    """Shuffles raised 12% of false alarms on such a table."""
    detection = nl.detect(with_levels((1000, 60), noise=0.1).clip(-1), simulations=19)
    assert detection.simulated_p_value is None
    assert "lines of like level still differ" in detection.note
