"""Compare this checkout's seeded answers with a release's, through the public surface alone.

    PYTHONPATH=RELEASE python tests/released/answers.py record FOLDER [PATTERN ...]
    PYTHONPATH=. python tests/released/answers.py compare FOLDER [PATTERN ...]

A pattern such as `find/graphs/*` or `theory/*` picks some of the cases. Those on public files need
`../shared`. Rounding differs between processors, so record and compare on one machine.
"""

import argparse
import contextlib
import hashlib
import io
import itertools
import json
import math
import re
import sys
import tempfile
from fnmatch import fnmatch
from functools import partial
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import torch

import nlap_torch as nl
from nlap_torch.cli.main import main

SHARED = Path(__file__).resolve().parents[3] / "shared"
# Training magnifies a rounding error step by step; everything else is computed once.
TOLERANCE = {"train": 2e-3, "study": 2e-3, "find": 2e-5, "object": 2e-5, "laplacian": 1e-9}
EXACT = 1e-10
# These describe the machine and the moment, not the answer.
UNSTABLE_KEY = re.compile(r"seconds|time|version|created|provenance")
NUMBER = re.compile(r"(-?\d+\.\d+(?:e[-+]?\d+)?)")

SMALL = "data.samples=400 data.batch_size=50 trainer.max_epochs=2"
FEW_LARGE = "data.samples=80 data.batch_size=8 trainer.max_epochs=2"
RUNS = {
    "default": "",
    "quick": "experiment=quick",
    "paper": f"experiment=paper data.n=40 {SMALL}",
    "large_n": f"experiment=large_n data.n=120 {FEW_LARGE}",
    "transform": f"experiment=transform data.n=150 {FEW_LARGE}",
    "heavy_tails": f"experiment=heavy_tails data.n=150 {FEW_LARGE}",
    "bicluster": f"experiment=bicluster data.n=120 data.columns=40 {FEW_LARGE}",
    "layers": f"depth=3 data.n=50 {SMALL}",
    "robust_step": f"depth=2 sigma=step model.robust=true data.n=50 {SMALL}",
    "likelihood": f"transform=likelihood depth=2 sigma=spline data.n=50 {SMALL}",
    "all_stages": f"ensemble=bicluster transform=learned depth=2 data.n=60 data.columns=30 {SMALL}",
    "clique": f"ensemble=clique sigma=zshape solver=lanczos model.select=best data.n=50 {SMALL}",
    "init": f"init=optimal sigma=table ensemble=half_normal data.n=50 {SMALL}",
    "own_data": "data.path=own.npz sigma=tanh transform=learned trainer.max_epochs=2",
    "threshold": "method=threshold sigma=spline",
    "nelder_mead": "method=nelder_mead sigma=tanh depth=2",
    "closed_form": "method=closed_form sigma=table",
}
STUDIES = {
    "summary": "study.trials=20 study.large_n=100 study.large_trials=10",
    "spectrum": "study.n=150",
    "phase_transition": "study.n=80 study.betas=[0,1,2] study.trials=4",
    "heatmap": "study.points=4",
    "detection": "study.sizes=[40,60] study.trials=40",
    "dense": "study.n=80 study.betas=[0,1,2] study.trials=4",
    "depth": "study.n=80 study.trials=6 study.depths=[2,3]",
    "warm_start": "study.n=80 study.trials=4 study.betas=[1.5] study.steps=5",
    "prior": "study.n=80 study.trials=4",
    "transform": "study.n=80 study.trials=4 study.betas=[0,1]",
    "two_mode": "study.rows=60 study.columns=30 study.points=2 study.trials=2",
    "methods": "study.samples=400 study.epochs=1",
    "transfer": "study.restarts=1",
}
FLAGS = {
    "graphs/football.gml": ["-k 8 --stages", "--blocks all", "-k 9 --bare", "--rank density"],
    "graphs/got-edges.csv": ["--weighted --blocks 3", "--weighted -k 6 --null erdos_renyi"],
    "graphs/jazz.net": ["-k 12 --rank surprise --blocks 2", "-k 20 --sigma deep --blocks 2"],
    "graphs/sample_data.npy": ["-k 10 --stages", "--transform none --direction both --blocks 2"],
    "graphs/ftse_correlation_matrix.csv": ["--samples 500 --remove-factor --blocks all"],
    "graphs/stock_prices.csv": ["--correlate --blocks 2", "--correlate --remove-factor -k 5"],
    "inputs/bicluster_zero_row.csv": ["-k 10x6 --stages", "--normalize none --direction low"],
    "inputs/user_item.csv": ["--two-mode -k 4", "-k 2x2"],
    "truth/chen-2002_database.txt": ["--blocks all"],
    "truth/collins2007.txt": ["--weighted --blocks all"],
}


def nlap(*arguments):
    """Run the command in this process."""
    sys.argv = ["nlap", *map(str, arguments)]
    out = io.StringIO()
    err = io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            status = main()
        except SystemExit as stop:
            status = stop.code
    errors = [line for line in err.getvalue().splitlines() if line.startswith("error")]
    return {"status": status, "out": out.getvalue(), "errors": errors}


def read_file(path):
    answer = nlap("read", path, "-o", "copy.csv")
    if answer["status"] == 0:
        answer["copy"] = hashlib.sha256(Path("copy.csv").read_bytes()).hexdigest()
    return answer


def find_in_file(path, flags=""):
    """With flags of its own a case is also run for its text and its scores."""
    arguments = ["find", path, "--simulations", "5", *flags.split()]
    answer = nlap(*arguments, "--json")
    if answer["status"] == 0:
        answer["out"] = json.loads(answer["out"])
        if flags:
            answer["text"] = nlap(*arguments, "--scores", "scores.csv")
            answer["scores"] = Path("scores.csv").read_text()
    return answer


def planted(shape, block, shift):
    matrix = np.random.default_rng(5).standard_t(5, shape)
    matrix[: block[0], : block[1]] += shift
    return (matrix + matrix.T) / 2 if shape[0] == shape[1] else matrix


def objects():
    """Inputs in memory, each with its keywords."""
    graph = nx.planted_partition_graph(6, 15, 0.6, 0.05, seed=1)
    square = planted((90, 90), (12, 12), 1.5)
    table = planted((120, 40), (15, 8), -2)
    gaps = np.where(np.random.default_rng(1).random(table.shape) < 0.05, np.nan, table)
    return {
        "graph_prior": (graph, {"k": 10, "prior": np.arange(90.0) % 7}),
        "graph_deep": (graph, {"sigma": "deep", "blocks": 2}),
        "two_mode": ((planted((80, 50), (12, 9), 3) > 1.5) * 1.0, {"blocks": 2}),
        "square": (square, {"blocks": 2}),
        "square_transformed": (square, {"k": 12, "sigma": model(True, 2, 1)}),
        "table_gaps": (gaps, {"blocks": 2}),
        "table_all_stages": (-table, {"k": (15, 8), "sigma": model(True, 3, 2)}),
        "table_prior": (table, {"k": (15, 8), "prior": np.arange(160.0) % 3}),
    }


def find_in_object(name):
    data, keywords = objects()[name]
    found = nl.find(data, simulations=5, **keywords)
    shared = {key: value for key, value in keywords.items() if key != "blocks"}
    detection = nl.detect(data, simulations=5, **shared)
    return {
        "found": found.to_dict(),
        "scores": found.scores.tolist(),
        "detected": [detection.p_value, detection.eigenvalue, *detection.null_eigenvalues],
    }


def model(transform, depth, sides):
    """A σ with the stages asked for, from the text of a sigma.json."""
    document = {"family": "tanh", "parameters": {"a": 1.7, "b": 0.6}}
    if sides == 2:
        columns = {"family": "zshape", "parameters": {"a": 5, "b": 3, "c": -2}}
        document = {"family": "two_sided", "parameters": {"rows": document, "columns": columns}}
    if depth > 1:
        layers = {"log_gains": [-0.1] * (depth - 1), "log_sizes": [0.2] * (depth - 1), "beta": 0.9}
        document = {"family": "deep", "parameters": {"last": document, **layers}}
    if transform:
        table = {"family": "table", "parameters": {"x": [-2, 0, 2], "y": [-1, 0, 3]}}
        fitted = {"noise": {"name": "gaussian"}, "shift": 1.0, "lift": 1.1}
        stage = {"last": document, "transform": table, **fitted}
        document = {"family": "transformed", "parameters": stage}
    return nl.load_sigma({"format": 2, **document})


def attempt(function, *arguments, **keywords):
    """The result in plain numbers, or the class of the refusal."""
    try:
        result = function(*arguments, **keywords)
    except nl.NlapError as error:
        return type(error).__name__
    return json.loads(json.dumps(result, default=plain))


def plain(value):
    return value.tolist() if hasattr(value, "tolist") else vars(value)


def laplacian(transform, depth, sides):
    sigma = model(transform, depth, sides)

    def top(matrix, prior):
        value = nl.top_eigenpair(*nl.sigma_laplacian(matrix, sigma, prior)).value
        gradients = torch.autograd.grad(value.sum(), list(sigma.parameters()), allow_unused=True)
        return value, sorted(g.norm().item() for g in gradients if g is not None)

    answers = {}
    for shape in ((30, 30), (30, 20)):
        dense = torch.from_numpy(planted(shape, (6, 6), 2)) / 5
        length = 30 if shape[1] == 30 and sides == 1 else sum(shape)
        priors = {"plain": None, "prior": torch.linspace(-1, 3, length).double()}
        matrices = {"dense": dense, "sparse": (dense * (dense.abs() > 0.2)).to_sparse()}
        for layout, prior in itertools.product(matrices, priors):
            answers[f"{shape} {layout} {prior}"] = attempt(top, matrices[layout], priors[prior])
    return answers


def theory(transform, depth, sides):
    sigma = model(transform, depth, sides)
    return {
        "beta_star": attempt(nl.beta_star, sigma),
        "half_normal": attempt(nl.beta_star, sigma, "half_normal"),
        "student": attempt(nl.beta_star, sigma, nl.PlantedSubmatrix(noise="student")),
        "predict": attempt(nl.predict, sigma, 1.2),
        "edge": attempt(nl.bulk_edge, sigma),
        "density": attempt(nl.density, sigma, np.linspace(-2, 2, 5)),
        "curve": attempt(nl.threshold_curve, sigma, 1.0),
        "gain": attempt(nl.gain, sigma),
        "dense": attempt(nl.dense_beta_star, sigma),
        "null": attempt(nl.null_eigenvalue, sigma),
        "floor": attempt(nl.beta_star_floor, depth=depth),
        "deeper": attempt(nl.beta_star, nl.deepen(sigma, 4, 0.8, robust=True)),
        "monotone": attempt(nl.beta_star, nl.monotonize(sigma)),
    }


def draws():
    noises = ("gaussian", "sign", "student", "laplace", "contaminated")
    ensembles = [nl.PlantedSubmatrix(noise=noise) for noise in noises]
    ensembles += [nl.PlantedClique(), nl.SparseBiasedPCA("half_normal"), nl.Bicluster()]
    torch.manual_seed(0)
    return [[plain(part) for part in ensemble.sample(6, beta=[0, 1.5])] for ensemble in ensembles]


def train(overrides):
    labels = torch.arange(200) % 2
    torch.manual_seed(0)
    matrices = 5 + 3 * nl.PlantedSubmatrix().sample(30, beta=2.0 * labels).matrix
    np.savez("own.npz", matrices=matrices, labels=labels)
    answer = nlap("train", *overrides.split(), "progress=false", "hydra.run.dir=run")
    stored = {path.name: json.loads(path.read_text()) for path in Path("run").glob("*.json")}
    return {"status": answer["status"], "errors": answer["errors"], **stored}


def study(name):
    overrides = f"source=paper_tanh study={name} {STUDIES[name]} progress=false hydra.run.dir=out"
    answer = nlap("evaluate", *overrides.split())
    tables = {path.name: pd.read_csv(path).to_dict("list") for path in Path("out").glob("*.csv")}
    return {"status": answer["status"], "errors": answer["errors"], **tables}


def cases():
    """Every case by its name."""
    found = {"theory/draws": draws}
    for stages in itertools.product((False, True), (1, 3), (1, 2)):
        name = "transform={} depth={} sides={}".format(*stages)
        found[f"theory/{name}"] = partial(theory, *stages)
        found[f"laplacian/{name}"] = partial(laplacian, *stages)
    found |= {f"object/{name}": partial(find_in_object, name) for name in objects()}
    found |= {f"train/{name}": partial(train, overrides) for name, overrides in RUNS.items()}
    found |= {f"study/{name}": partial(study, name) for name in STUDIES}
    for folder in ("graphs", "inputs", "tables", "truth"):
        for path in sorted((SHARED / folder).rglob("*")):
            if not path.is_file() or path.name in ("README.md", "origins.tsv"):
                continue
            name = path.relative_to(SHARED).as_posix()
            found[f"read/{name}"] = partial(read_file, path)
            found[f"find/{name}"] = partial(find_in_file, path)
            for flags in FLAGS.get(name, []):
                found[f"find/{name} {flags}"] = partial(find_in_file, path, flags)
    return found


def differences(old, new, tolerance, place=""):
    """Where two JSON values differ by more than rounding, also within their text."""
    if isinstance(old, dict) and isinstance(new, dict) and old.keys() == new.keys():
        for key in old:
            if not UNSTABLE_KEY.search(key):
                yield from differences(old[key], new[key], tolerance, f"{place}.{key}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, tolerance, f"{place}[{index}]")
    elif not agree(old, new, tolerance):
        yield f"{place}: {str(old)[:300]!r} is now {str(new)[:300]!r}"


def agree(old, new, tolerance):
    if isinstance(old, float) and isinstance(new, float):
        both_nan = math.isnan(old) and math.isnan(new)
        return both_nan or math.isclose(old, new, rel_tol=tolerance, abs_tol=tolerance)
    if isinstance(old, str) and isinstance(new, str) and NUMBER.search(old):
        return not any(differences(words(old), words(new), tolerance))
    return old == new


def words(text):
    return [float(word) if NUMBER.fullmatch(word) else word for word in NUMBER.split(text)]


def run(action, folder, patterns):
    """Record or compare the chosen cases, and count those that differ."""
    chosen = {name: case for name, case in cases().items() if matches(name, patterns)}
    if not chosen:
        sys.exit("No case matches.")
    differing = 0
    for name, case in chosen.items():
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            text = json.dumps(case(), default=plain)
        text = text.replace(scratch, ".").replace(str(SHARED), "shared")
        path = folder / f"{name}.json"
        if action == "record":
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)
            continue
        tolerance = TOLERANCE.get(name.split("/")[0], EXACT)
        found = list(differences(json.loads(path.read_text()), json.loads(text), tolerance))
        if found:
            differing += 1
            print(f"{name}: {len(found)} differences", *found[:4], sep="\n  ", flush=True)
    print(f"{len(chosen)} cases, of which {differing} differ")
    return differing


def matches(name, patterns):
    return not patterns or any(fnmatch(name, pattern) for pattern in patterns)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=("record", "compare"))
    parser.add_argument("folder", type=lambda name: Path(name).resolve())
    parser.add_argument("patterns", nargs="*")
    options = parser.parse_args()
    sys.exit(run(options.action, options.folder, options.patterns) > 0)
