"""Files that are ambiguous, damaged or too large are refused with the cause and the remedy."""

import gzip
import io
import zipfile
from typing import NamedTuple

import numpy as np
import pytest
from six_people import CSV, MATRIX
from writers import saved

import nlap_torch as nl


class Ambiguous(NamedTuple):
    """`edges` is what the file has once `options` settle it, or None for a real matrix."""

    content: str | bytes
    advice: str
    options: dict[str, object]
    edges: int | None


class Bad(NamedTuple):
    content: str | bytes
    message: str


AMBIGUOUS = {
    "header or edge": Ambiguous("who,whom\na,b\nb,c\n", "--header", {"header": "yes"}, edges=2),
    "counts or edge": Ambiguous("3 2\n1 2\n2 3\n", "--header", {"header": "counts"}, edges=2),
    "matrix or edges": Ambiguous(
        "1 2 5\n2 3 1\n3 1 2\n", "--format", {"format": "edgelist"}, edges=3
    ),
    "word between the ends": Ambiguous(
        "a likes b\nb likes c\nc hates a\n", "--columns 1,3", {"columns": "1,3"}, edges=3
    ),
    "number before the ends": Ambiguous(
        "80 1 2\n40 2 3\n60 3 1\n20 1 2\n", "--columns 2,3", {"columns": "2,3"}, edges=3
    ),
    "code page": Ambiguous(
        "from,to\nБор,Аня\n".encode("cp1251"), "--encoding", {"encoding": "cp1251"}, edges=1
    ),
    "labels or entries": Ambiguous(
        ",1,2,3,4\n1,,0,1,0\n2,0,,0,0\n3,1,0,,0\n4,0,0,0,\n", "--header", {"header": "yes"}, edges=1
    ),
    "missing entry": Ambiguous(
        ",a,b,c\na,0,1,NA\nb,1,0,1\nc,NA,1,0\n", "--missing", {"missing": "zero"}, edges=2
    ),
    "asymmetric": Ambiguous(
        ",a,b,c\na,0,1,2\nb,-3,0,1\nc,2,1,0\n", "--symmetrize", {"symmetrize": True}, edges=None
    ),
    "sides share some labels": Ambiguous(
        ",a,b,c,d,e\na,0,1,0,0,0\nb,1,0,0,0,0\nx,1,0,0,0,1\n",
        "--align",
        {"align": True, "missing": "zero"},
        edges=3,
    ),
    "decimals or thousands": Ambiguous(
        ";a;b;c\na;0;1,234;5\nb;1,234;0;7\nc;5;7;0\n", "--decimal", {"decimal": "comma"}, edges=None
    ),
    "two matrices": Ambiguous(
        saved(np.savez, a=MATRIX, b=np.eye(3)), "--select", {"select": "a"}, edges=6
    ),
    "XML entity": Ambiguous(
        '<!DOCTYPE g [<!ENTITY e "a">]><graphml><graph><node id="&e;"/><node id="b"/>'
        '<edge source="a" target="b"/></graph></graphml>',
        "--max-entities",
        {"max_entities": 1},
        edges=1,
    ),
}

MTX = "%%MatrixMarket matrix coordinate"
HUGE = 99_999_999_999
BAD = {
    "empty": Bad("", "empty"),
    "header only": Bad("source,target\n", "no edges"),
    "long row": Bad("a,b\nb,c\nc,a\na,d,e,f\n", "line 4: expected 2 columns"),
    "row of totals": Bad(CSV + "Total,,11\n", "line 8"),
    "open quote": Bad(CSV.replace("Di,Ed", '"Di,Ed') + "a,b,1\n" * 3, "quotation"),
    "fewer edges than stated": Bad("# Nodes: 9 Edges: 20\n1 2\n2 3\n3 4\n", "truncated"),
    "pickled array": Bad(saved(np.save, np.array([{}])), "pickled"),
    "binary": Bad(bytes(range(256)) * 4, "binary"),
    "mtx, huge": Bad(f"{MTX} pattern general\n{HUGE} {HUGE} 1\n1 2\n", "--max-vertices"),
    "mtx, short": Bad(f"{MTX} pattern general\n9 9 {HUGE}\n1 2\n", "too short"),
    "mtx, decimal comma": Bad(f"{MTX} real general\n9 9 1\n1 2 1,5\n", "line 3"),
    "dimacs, huge": Bad(f"p edge {HUGE} 1\ne 1 2\n", "--max-vertices"),
    "pajek, huge": Bad(f"*Vertices {HUGE}\n", "--max-vertices"),
    "npy, short": Bad(
        saved(np.save, MATRIX).replace(b"(6, 6), }      ", b"(99999, 9999),}"), "too short"
    ),
}


def as_numpy_archive(content):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as file:
        file.writestr("a.npy", content)
    return archive.getvalue()


@pytest.mark.parametrize("case", AMBIGUOUS.values(), ids=AMBIGUOUS)
def test_ambiguity_names_a_flag(case, load):
    with pytest.raises(nl.NlapError, match=case.advice):
        load(case.content)


@pytest.mark.parametrize("case", AMBIGUOUS.values(), ids=AMBIGUOUS)
def test_the_named_flag_settles_it(case, load):
    assert load(case.content, **case.options).edges == case.edges


@pytest.mark.parametrize("case", BAD.values(), ids=BAD)
def test_a_bad_file_is_refused_with_the_cause(case, load):
    with pytest.raises(nl.NlapError, match=case.message):
        load(case.content)


@pytest.mark.parametrize("pack", [gzip.compress, as_numpy_archive], ids=["gzip", "zip"])
def test_a_bomb_is_refused(pack, load):
    with pytest.raises(nl.NlapError, match="--max-bytes"):
        load(pack(bytes(10**6)), max_bytes=10**5)


@pytest.mark.parametrize(
    "content",
    [
        "p edge 4 2\ne 1 2 1,234\ne 2 3 7\n",
        "% METIS\n4 2 001\n2 1,234\n1 1,234 3 7\n2 7\n\n",
        "LEDA.GRAPH\nstring\nint\n-2\n4\n|{a}|\n|{b}|\n|{c}|\n|{d}|\n2\n"
        "1 2 0 |{1,234}|\n2 3 0 |{7}|\n",
    ],
    ids=["dimacs", "metis", "leda"],
)
def test_a_doubtful_comma_in_a_weight_that_is_used_names_the_flag(content, load, request):
    flags = {"format": request.node.callspec.id, "weighted": True}
    with pytest.raises(nl.NlapError, match="--decimal"):
        load(content, **flags)
    assert load(content, **flags, decimal="point").matrix.max() == 1234
