"""`nlap train`'s summary."""

import os
import shlex
from pathlib import Path
from typing import Any

from nlap_torch.errors import count

_PAPER = {"delta": 0.755, "half_normal": 0.662}


def summary(result: dict[str, Any], folder: Path, repeat: str | None = None) -> str:
    """What the run found, and where its files are. `repeat` is the command that goes on with it."""
    lines, files = {"β*": _threshold(result)}, "sigma.json, result.json, sigma.png"
    if "gain" in result:
        lines["Transform"] = f"gain {result['gain']:.3f}: every threshold is lower by that factor"
    if moved := result.get("monotonization"):
        auc = f", AUC {result['test_auc']:.4f}" if "test_auc" in result else ""
        lines["Test"] = (
            f"accuracy {result['test_accuracy']:.4f}{auc}, loss {result['test_loss']:.4f}, "
            f"on {result['test_samples']:,} matrices"
        )
        lines["Monotone"] = (
            f"{moved['method']} on [{moved['range'][0]:.2f}, {moved['range'][1]:.2f}]: σ moved "
            f"by at most {moved['sigma_moved_max']:.4f}, accuracy by "
            f"{result['test_accuracy'] - moved['test_accuracy_before']:+.4f}"
        )
        lines["Trained"] = f"{count(result['epochs'], 'epoch')} in {result['fit_seconds']:.0f} s"
        if result["settings"]["trainer"].get("logger", True) is True:
            lines["Watch"] = f"tensorboard --logdir {shlex.quote(str(folder))}"
        files += ", checkpoints/" * (folder / "checkpoints").exists()
    if "stopped_by" in result:
        command = repeat or f"nlap train {shlex.quote(f'resume={folder}')}"
        lines["Stopped"] = f"at trainer.max_time. To go on: {command}"
    lines["Files"] = f"{folder}{os.sep}   ({files})"
    return "\n".join(f"{name:<10}{text}" for name, text in lines.items())


def _threshold(result: dict[str, Any]) -> str:
    settings, standing = result["settings"], result.get("beta_star_standing", "proved")
    if result["beta_star"] is None:
        return standing
    if "beta_star_standing" not in result and settings["depth"] > 1:
        standing = f"predicted for depth {settings['depth']}"
    ensemble = settings["ensemble"]
    usual = ensemble.get("noise") in ("gaussian", "sign") and "background" not in ensemble
    beside = ["plain PCA 1"] * usual
    if usual and isinstance(ensemble["eta"], str):
        beside.append(f"the paper {_PAPER[ensemble['eta']]}")
    if result["beta_star_floor"] is not None:
        beside.append(f"floor {result['beta_star_floor']:.4f}")
    text = f"{result['beta_star']:.4f}{'' if standing == 'proved' else f', {standing}'}"
    text += f"   ({', '.join(beside)})" * bool(beside)
    if settings["data"]["path"]:
        text += f", on the {ensemble.get('model', 'given')} model and not on your data"
    return text
