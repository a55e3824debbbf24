"""Files that other people and programs wrote read as the graphs and tables that they are."""

import json
import shlex
from typing import NamedTuple

import pytest

# pydot builds its grammar with names that pyparsing has deprecated.
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:pydot.dot_parser")


class Facts(NamedTuple):
    """`size` is the number of vertices, or [rows, columns] for two modes. A table has no edges."""

    size: int | list[int]
    edges: int | None = None
    total_weight: float | None = None


FILES = {
    "graphs/karate.graph": Facts(34, edges=78),
    "graphs/celegans_metabolic.graph": Facts(453, edges=2025),
    "graphs/miserables.json": Facts(77, edges=254),
    "graphs/galFiltered.sif": Facts(330, edges=358),
    "graphs/football.zip": Facts(115, edges=613),
    "graphs/cora.npz": Facts(2708, edges=5278),
    "graphs/johnson8-4-4.edgelist": Facts(70, edges=1855),
    "graphs/Zachary_Karate_Club.dl --select ZACHE": Facts(34, edges=78),
    "graphs/Padgett_Florentine_Families.paj --select Marital": Facts(16, edges=20),
    "graphs/Padgett_Florentine_Families.paj --select Business": Facts(16, edges=15),
    "graphs/aconnectome_white_1986_whole.csv": Facts(309, edges=2511),
    "graphs/soc-sign-bitcoinalpha.csv": Facts(3783, edges=14124),
    "graphs/detailed_list_of_contacts_Hospital.dat_.gz --weighted": Facts(
        75, edges=1139, total_weight=32424
    ),
    "graphs/biogrid.chemtab.txt --columns 5,15": Facts([54, 414], edges=488),
    "graphs/biogrid.chemtab.txt --columns 'Official Symbol,Chemical Name'": Facts(
        [54, 414], edges=488
    ),
    "graphs/string_alz.tsv --weighted": Facts(28, edges=120, total_weight=104.677),
    "graphs/CollegeMsg.txt": Facts(1899, edges=13838),
    "graphs/duan.SC.10000.raw_sub.matrix": Facts(343, edges=53883),
    "graphs/u.data": Facts([943, 1682], edges=99999),
    "graphs/yeast_tavazoie.txt": Facts([2884, 17]),
    "graphs/stock_prices.csv": Facts([7126, 20]),
    "truth/khan-2001_database.txt": Facts([1069, 83]),
    "inputs/user_item.csv": Facts([18, 17], edges=63),
    "inputs/no_banner_counts.mtx": Facts([40, 25], edges=63),
    "inputs/cubic.graph": Facts(20, edges=30),
    "inputs/exponent_weights.gml --weighted": Facts(3, edges=3, total_weight=0.5000102),
    "inputs/node_weight_default.graphml": Facts(3, edges=2),
    "inputs/shared_attribute_id.gexf --weighted": Facts(3, edges=2, total_weight=10),
    "inputs/v4.mat": Facts(34, edges=78),
    "inputs/multirel_lines.net --select 2": Facts(5, edges=3),
    "inputs/twomode_matrix.net": Facts([4, 3], edges=8),
    "inputs/twomode_square.dl": Facts([20, 20], edges=63),
    "inputs/numpy2_weights.edgelist --weighted": Facts(5, edges=4, total_weight=7),
    "inputs/plus_sign.mtx --weighted": Facts(3, edges=2, total_weight=4),
    "inputs/multiline_field.csv": Facts(3, edges=3),
    "inputs/bicluster_zero_row.csv": Facts([60, 25]),
    "inputs/three_header_rows.csv": Facts([60, 12]),
    "inputs/neighbours.h5ad --select connectivities": Facts(40, edges=162),
}
COPIES_OF_ONE_GRAPH = (
    "r_write_table_fromto.txt",
    "r_write_table.txt",
    "edges.jsonl",
    "nodelink.json",
    "g.g6",
    "g_named.dot",
    "leda.gw",
    "nx.adjlist",
    "edges.parquet",
    "edges.txt.bz2",
    "edges.tar.gz",
    "struct.mat",
    "v73.mat",
)
FILES |= {f"inputs/{name}": Facts(30, edges=77) for name in COPIES_OF_ONE_GRAPH}


@pytest.mark.parametrize("command", FILES)
def test_a_file_has_its_known_size(command, shared, nlap):
    name, *flags = shlex.split(command)
    outcome = nlap("read", shared(name), "--json", *flags)
    assert outcome.status == 0, outcome.err

    report = json.loads(outcome.out)
    size = report["shape"] if report["two_mode"] else report["n"]
    expected = FILES[command]
    assert size == expected.size
    assert report.get("edges") == expected.edges
    if expected.total_weight is not None:
        assert report["total_weight"] == pytest.approx(expected.total_weight)


def test_the_hint_for_a_wide_export_leads_to_the_graph(shared, refused):
    assert "Pass --columns 5,15 " in refused("read", shared("graphs/biogrid.chemtab.txt"))
