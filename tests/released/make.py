"""Store what a release writes, and its public surface, for tests/test_released.py.

Run it with that release first on the path: `PYTHONPATH=CHECKOUT python make.py FOLDER`.
"""

import contextlib
import inspect
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import networkx as nx
import torch
from omegaconf import OmegaConf

import nlap_torch as nl
from nlap_torch.cli import find, launch
from nlap_torch.cli.main import main
from nlap_torch.studies.context import Context

SMALL = "data.n=25 data.beta=1.6 data.samples=200 data.batch_size=50 progress=false"
MLP = f"{SMALL} sigma.layers=3 sigma.width=4 trainer.max_epochs=4"
STUDY = "source=paper_tanh study=phase_transition study.n=40 study.betas=[0,1,2] study.trials=4"
KILL = """
import os, sys
from nlap_torch.cli.main import main
replace, saves = os.replace, []
def dying(source, target):
    replace(source, target)
    saves.extend([target] if target.name == "last.ckpt" else [])
    if len(saves) == 2:
        os.kill(os.getpid(), 9)
os.replace = dying
main("train")
"""


def nlap(command):
    sys.argv = ["nlap", *command.split()]
    main()


def sigmas():
    torch.manual_seed(0)
    every = [
        nl.Zero(),
        nl.Tanh(1.7, 0.6),
        nl.ZShape(7.1, 4.3, -5),
        nl.Step([-1, 0.1], [0, 1 / 3, 2]),
        nl.Table([-1, 0.1, 2], [0, 1 / 3, 2]),
        nl.Spline([0.1, -1, 0.3]),
        nl.MLP(3, 4),
        nl.deepen(nl.Tanh(1.7, 0.6), 3, 0.9),
    ]
    rows = torch.arange(12.0).double()
    matrix = (rows[:, None] * rows).sin() / 2
    for sigma in every:
        nl.save_sigma(sigma, f"sigmas/{sigma.family}.json")
    return {sigma.family: nl.sigma_diagonal(matrix, sigma).tolist() for sigma in every}


def runs():
    recipes = {
        "cosine": MLP,
        "plateau": f"{MLP} optimizer.schedule=plateau optimizer.patience=0 optimizer.lr=0.3",
        "init": f"{MLP} init=optimal +trainer.logger=wandb",
        "deep_step": f"{SMALL} sigma=step depth=2 trainer.max_epochs=4",
    }
    for name, recipe in recipes.items():
        nlap(f"train {recipe} hydra.run.dir=finished/{name}")
        arguments = f"{recipe} hydra.run.dir=killed/{name}".split()
        subprocess.run([sys.executable, "-c", KILL, *arguments], check=False)
    sweep = "sigma=tanh optimizer.lr=0.01,0.1,-1 seed=0,1 trainer.max_epochs=1"
    nlap(f"train -m {SMALL} {sweep} hydra.sweep.dir=sweep")


def studies():
    nlap(f"evaluate {STUDY} hydra.run.dir=studies/whole")
    simulate = Context.simulate

    def stopping(self, measure, n, beta, *rest):
        if beta == 2:
            raise KeyboardInterrupt
        return simulate(self, measure, n, beta, *rest)

    Context.simulate = stopping
    nlap(f"evaluate {STUDY} hydra.run.dir=studies/stopped")


def surface():
    def parameters(function):
        found = inspect.signature(function).parameters.values()
        return [[p.name, p.kind.name, repr(p.default).split(" at 0x")[0]] for p in found]

    names = {}
    for name in nl.__all__:
        with contextlib.suppress(ValueError):
            names[name] = []
            names[name] = parameters(getattr(nl, name))
    conf = launch.config_folder()
    configs = {
        str(path.relative_to(conf)): sorted(
            launch._keys(OmegaConf.to_container(OmegaConf.load(path)))
        )
        for path in sorted(conf.rglob("*.yaml"))
    }
    flags = {
        flag: list(action.choices or ())
        for action in find._parser()._actions
        for flag in action.option_strings
    }
    return {"names": names, "flags": flags, "configs": configs}


if __name__ == "__main__":
    os.makedirs(sys.argv[1])
    os.chdir(sys.argv[1])
    found = nl.find(nx.karate_club_graph(), 5, simulations=9).to_dict()
    facts = surface() | {"diagonals": sigmas(), "find": found}
    Path("surface.json").write_text(json.dumps(facts) + "\n")
    runs()
    studies()
    # These hold the machine's name and paths, or are only pictures.
    for folder in list(Path().rglob("tensorboard")):
        shutil.rmtree(folder)
    for path in [*Path().rglob("*.png"), *Path().rglob("multirun.yaml")]:
        path.unlink()
