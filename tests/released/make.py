"""Store what a release writes, and its public surface, for tests/test_released.py.

Run it with that release first on the path: `PYTHONPATH=CHECKOUT python make.py FOLDER`.
"""

import argparse
import contextlib
import inspect
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from unittest import mock

import networkx as nx
import numpy as np
import torch
from omegaconf import OmegaConf

import nlap_torch as nl
from nlap_torch.cli.main import main
from nlap_torch.studies import context

SMALL = "data.n=25 data.beta=1.6 data.samples=200 data.batch_size=50 progress=false"
FOUR_EPOCHS = f"{SMALL} trainer.max_epochs=4"
MLP = f"{FOUR_EPOCHS} sigma.layers=3 sigma.width=4"
RECIPES = {
    "cosine": MLP,
    "likelihood": f"{FOUR_EPOCHS} sigma=tanh transform=likelihood depth=2",
    "all_stages": f"{MLP} ensemble=bicluster data.columns=16 transform=learned depth=3",
    "features": f"{MLP} ensemble=marked field=features field.width=2",
    "mixed_sizes": "data.path=matrices data.batch_size=8 trainer.max_epochs=4 sigma=tanh "
    "data.split=[0.6,0.2,0.2] progress=false",
}
STUDY = "source=paper_tanh study=phase_transition study.n=40 study.betas=[0,1,2] study.trials=4"
KILL_AFTER_TWO_EPOCHS = """
import os
from nlap_torch.cli.main import main
replace = os.replace
saves = []
def dying(source, target):
    replace(source, target)
    if target.name == "last.ckpt":
        saves.append(target)
    if len(saves) == 2:
        os.kill(os.getpid(), 9)
os.replace = dying
main("train")
"""


def nlap(command):
    with mock.patch("sys.argv", ["nlap", *command.split()]), contextlib.suppress(SystemExit):
        main()


def fixed_matrix(rows, columns):
    """The same on every machine, and symmetric if it is square."""
    return (torch.arange(rows).double()[:, None] * torch.arange(columns)).sin() / 2


def fixed_input(name):
    """The arguments for the model of this run, in the units that it was trained on."""
    matrix = fixed_matrix(12, 12) / 2
    if name == "features":
        return matrix, fixed_matrix(12, 8) * 3
    return (5 + 10 * matrix,) if name == "mixed_sizes" else (matrix,)


def predicted_logit(name):
    """What `nlap predict` gives for that input."""
    arrays = dict(zip(("matrices", "features"), fixed_input(name), strict=False))
    np.savez("new.npz", **{key: tensor[None] for key, tensor in arrays.items()})
    nlap(f"predict finished/{name} new.npz -o new.csv")
    _, row = Path("new.csv").read_text().splitlines()
    os.remove("new.npz")
    os.remove("new.csv")
    return float(row.split(",")[1])


def store_matrices():
    """Of several sizes, and not in the theory's units."""
    os.mkdir("matrices")
    rows = ["file,label"]
    for index in range(30):
        n = 9 + index % 3
        matrix = nl.PlantedSubmatrix().sample(n, 2.5 * (index % 2), seed=index).matrix[0]
        np.save(f"matrices/{index:02}.npy", 5 + 3 * n**0.5 * matrix)
        rows.append(f"{index:02}.npy,{index % 2}")
    Path("matrices/labels.csv").write_text("\n".join(rows))


def store_sigmas():
    torch.manual_seed(0)
    every = [
        nl.Zero(),
        nl.Tanh(1.7, 0.6),
        nl.ZShape(7.1, 4.3, -5),
        nl.Step([-1, 0.1], [0, 1 / 3, 2]),
        nl.Table([-1, 0.1, 2], [0, 1 / 3, 2]),
        nl.Spline([0.1, -1, 0.3]),
        nl.MLP(3, 4),
        nl.deepen(nl.Tanh(1.7, 0.6), 3, 0.9, robust=True),
        nl.SigmaLearner((nl.Tanh(1.7, 0.6), nl.ZShape())).sigma,
        nl.SigmaLearner(nl.deepen(nl.Tanh(1.7, 0.6), 2, 0.9), transform="learned").sigma,
    ]
    diagonals = {}
    for sigma in every:
        nl.save_sigma(sigma, f"sigmas/{sigma.family}.json")
        diagonals[sigma.family] = nl.sigma_laplacian(fixed_matrix(12, 12), sigma)[1].tolist()
    return diagonals


def store_runs():
    store_matrices()
    logits = {}
    for name, recipe in RECIPES.items():
        nlap(f"train {recipe} hydra.run.dir=finished/{name}")
        arguments = f"{recipe} hydra.run.dir=killed/{name}".split()
        subprocess.run([sys.executable, "-c", KILL_AFTER_TWO_EPOCHS, *arguments], check=False)
        learner = nl.SigmaLearner.load_from_checkpoint(f"finished/{name}/checkpoints/last.ckpt")
        logits[name] = learner(*fixed_input(name)).item()
    sweep = "sigma=tanh optimizer.lr=0.01,0.1,-1 seed=0,1 trainer.max_epochs=1"
    nlap(f"train -m {SMALL} {sweep} hydra.sweep.dir=sweep")
    return logits


def store_studies():
    nlap(f"evaluate {STUDY} hydra.run.dir=studies/whole")
    study_context = getattr(context, "StudyContext", None) or context.Context  # By the release.
    simulate = study_context.simulate

    def stopping(self, measure, n, beta, *rest, **options):
        if beta == 2:
            raise KeyboardInterrupt
        return simulate(self, measure, n, beta, *rest, **options)

    study_context.simulate = stopping
    nlap(f"evaluate {STUDY} hydra.run.dir=studies/stopped")


def signatures():
    found = {}
    for name in nl.__all__:
        try:
            parameters = inspect.signature(getattr(nl, name)).parameters.values()
        except ValueError:  # An exception class has none.
            parameters = []
        found[name] = [
            [p.name, p.kind.name, repr(p.default).split(" at 0x")[0]] for p in parameters
        ]
    return found


def returned_objects(sigmas):
    """What the public names hand back, with the σ of each file in the folder `sigmas`."""
    findings = nl.find(nx.karate_club_graph(), 5, simulations=9)
    return {
        "Findings": findings,
        "Block": findings.blocks[0],
        "Detection": nl.detect(nx.karate_club_graph(), simulations=9),
        "Eigenpair": nl.top_eigenpair(torch.eye(2)),
        "Sample": nl.PlantedSubmatrix().sample(4, 1),
        "Prediction": nl.predict(nl.Zero(), 1),
        **{path.stem: nl.load_sigma(path) for path in sorted(sigmas.iterdir())},
    }


def attributes():
    objects = returned_objects(Path("sigmas"))
    # `nested` and `optional` told the package's own writer of files how to take a σ apart.
    inherited = [*dir(torch.nn.Module()), "nested", "optional"]
    return {
        name: [
            key
            for key in dir(value)
            if not key.startswith("_") and key not in inherited and hasattr(value, key)
        ]
        for name, value in objects.items()
    }


def config_keys(config, prefix=""):
    for key, value in config.items():
        if isinstance(value, dict):
            yield from config_keys(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}"


def configs():
    conf = Path(nl.__file__).parents[1] / "conf"
    return {
        str(path.relative_to(conf)): sorted(
            # A launcher's file may give its own keys by their whole path.
            key.removeprefix("hydra.launcher.")
            for key in config_keys(OmegaConf.to_container(OmegaConf.load(path)))
        )
        for path in sorted(conf.rglob("*.yaml"))
    }


def flags(command):
    """A command's flags, each with its choices, from the parser that `--help` would print."""
    with mock.patch.object(argparse.ArgumentParser, "print_help", autospec=True) as print_help:
        nlap(f"{command} --help")
    parser = print_help.call_args.args[0]
    return {
        flag: list(action.choices or ())
        for action in parser._actions
        for flag in action.option_strings
    }


if __name__ == "__main__":
    os.makedirs(sys.argv[1])
    os.chdir(sys.argv[1])
    surface = {
        "names": signatures(),
        "flags": flags("find"),
        "read_flags": flags("read"),
        "configs": configs(),
        "diagonals": store_sigmas(),
        "attributes": attributes(),
        "find": nl.find(nx.karate_club_graph(), 5, simulations=9).to_dict(),
        "logits": store_runs(),
        "predict_flags": flags("predict"),
        "check_flags": flags("check"),
        "predicted": {name: predicted_logit(name) for name in RECIPES},
    }
    Path("surface.json").write_text(json.dumps(surface) + "\n")
    store_studies()
    # These hold the machine's name and paths, or are only pictures.
    for path in Path().rglob("result.json"):
        path.write_text(path.read_text().replace(os.getcwd(), "."))
    for folder in list(Path().rglob("tensorboard")):
        shutil.rmtree(folder)
    for path in [*Path().rglob("*.png"), *Path().rglob("multirun.yaml")]:
        path.unlink()
