"""`nlap train` and `python train.py`."""

import os
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import OmegaConf

from nlap_torch.cli.launch import launch, resumable, resumed_folder
from nlap_torch.errors import NlapError
from nlap_torch.files import write_atomically
from nlap_torch.training.results import NAME, read_result, write_result

_PAPER = {"delta": 0.755, "half_normal": 0.662}


def main(arguments: list[str]) -> None:
    """One run, a sweep, or the rest of a stopped run."""
    if folder := resumed_folder(arguments):
        _train(read_result(folder)["settings"], folder, in_sweep=False)
    else:
        launch("train", arguments, _job)


def _job(config: dict[str, Any], folder: Path, in_sweep: bool) -> None:
    try:
        _train(config, folder, in_sweep)
    except Exception as error:
        if in_sweep and not (folder / NAME).exists():
            write_result(folder, "failed", config, error=str(error), started=False)
        raise


def _train(config: dict[str, Any], folder: Path, in_sweep: bool) -> None:
    from nlap_torch.training.run import run
    from nlap_torch.training.settings import RunSettings

    settings = RunSettings.parse(config)
    trainer = settings.trainer
    single = trainer.get("devices", 1) == trainer.get("num_nodes", 1) == 1 or trainer.get(
        "devices"
    ) == [0]
    if in_sweep and not (single and trainer.get("strategy", "auto") == "auto"):
        raise NlapError(
            "A sweep cannot use DDP, whose processes would each repeat the sweep. Keep "
            "trainer.devices=1 and spread the jobs with hydra/launcher=joblib or submitit_slurm."
        )
    with resumable("train", folder):
        result = run(settings, folder, on_start=lambda: _save_config(config, folder))
    if result:
        print(summary(result, folder))


def _save_config(config: dict[str, Any], folder: Path) -> None:
    if HydraConfig.initialized():
        overrides = list(HydraConfig.get().overrides.task)
        for name, content in (("config", config), ("overrides", overrides)):
            write_atomically(folder / ".hydra" / f"{name}.yaml", OmegaConf.to_yaml(content))


def summary(result: dict[str, Any], folder: Path) -> str:
    """What the run found, and where its files are."""
    settings = result["settings"]
    depth, eta = settings["depth"], settings["ensemble"]["eta"]
    beside = ["plain PCA 1"]
    if isinstance(eta, str):
        beside.append(f"the paper {_PAPER[eta]}")
    if result["beta_star_floor"] is not None:
        beside.append(f"floor {result['beta_star_floor']:.4f}")
    kind = f", predicted for depth {depth}" if depth > 1 else ""
    lines = {"β*": f"{result['beta_star']:.4f}{kind}   ({', '.join(beside)})"}
    if settings["data"]["path"]:
        lines["β*"] += f", on the {settings['ensemble']['model']} model and not on your data"
    files = "sigma.json, result.json, sigma.png"
    if moved := result.get("monotonization"):
        auc = f", AUC {result['test_auc']:.4f}" if "test_auc" in result else ""
        lines["Test"] = (
            f"accuracy {result['test_accuracy']:.4f}{auc}, loss {result['test_loss']:.4f}, "
            f"on {result['test_samples']:,} matrices"
        )
        lines["Monotone"] = (
            f"{moved['method']} on [{moved['range'][0]:.2f}, {moved['range'][1]:.2f}]: σ moved "
            "by at most "
            f"{moved['sigma_moved_max']:.4f}, accuracy by "
            f"{result['test_accuracy'] - moved['test_accuracy_before']:+.4f}"
        )
        unit = "epoch" if result["epochs"] == 1 else "epochs"
        lines["Trained"] = f"{result['epochs']} {unit} in {result['fit_seconds']:.0f} s"
        lines["Watch"] = f"tensorboard --logdir {folder}"
        files += ", checkpoints/"
    lines["Files"] = f"{folder}{os.sep}   ({files})"
    return "\n".join(f"{name:<10}{text}" for name, text in lines.items())
