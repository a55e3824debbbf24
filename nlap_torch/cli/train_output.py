"""`nlap train`'s summary."""

import math
import os
import shlex
from pathlib import Path

from nlap_torch.cli.terminal import printable
from nlap_torch.errors import count
from nlap_torch.runs.results import BaselineScores, FeatureWeight, RunResult, has_fitted_noise
from nlap_torch.theory.verdict import PROVED

# The lowest β* that the paper reports for each law of the signal.
_PAPERS_BETA_STAR = {"delta": 0.755, "half_normal": 0.662}
_LABEL_WIDTH = 10
_MOST_FEATURES_SHOWN = 12
_MOST_CLASSES_SHOWN = 6
_AUC_WORTH_A_LARGER_TEST = 0.8
_BASELINES = {
    "constant": "the share of label 1",
    "pca": "λ₁ with σ = 0",
    "degrees": "a logistic regression on statistics of the degrees",
}


def summary(result: RunResult, folder: Path, command_to_go_on: str) -> str:
    """What the run found, and where its files are, as labelled lines."""
    from_data = bool(result.get("monotonization"))
    theory = {"β*": _threshold(result)}
    if result["beta_star"] is not None:
        theory["For"] = _problem(result)
    if "gain" in result:
        theory["Transform"] = _effect_of(result["gain"])
    if "feature_weights" in result:
        theory["Features"] = _feature_weights(result["feature_weights"])
    measured = _measured(result) if from_data else {}
    # β* says nothing of a user's own data.
    lines = measured | theory if "standardization" in result else theory | measured
    if from_data:
        lines["Trained"] = f"{count(result['epochs'], 'epoch')} in {result['fit_seconds']:.0f} s"
    if from_data and _logs_to_tensorboard(result):
        lines["Watch"] = f"tensorboard --logdir {shlex.quote(str(folder))}"
    if "stopped_by" in result:
        lines["Stopped"] = f"at trainer.max_time. To go on: {command_to_go_on}"

    files = ["sigma.json", "result.json", "sigma.png"]
    if "field" in result["settings"] and not (folder / "sigma.json").exists():
        files.remove("sigma.json")
        lines["Field"] = "no sigma.json can hold your own, so this model is in its checkpoints"
    if from_data and (folder / "checkpoints").exists():
        files.append("checkpoints/")
    lines["Files"] = f"{folder}{os.sep}   ({', '.join(files)})"
    return "\n".join(f"{label:<{_LABEL_WIDTH}}{text}" for label, text in lines.items())


def _measured(result: RunResult) -> dict[str, str]:
    lines = {"Test": _test_scores(result)}
    if "baselines" in result:
        lines["Baselines"] = _baselines(result["baselines"])
        lines["Verdict"] = _verdict(result)
    if "classes" in result:
        lines["Classes"] = _classes(result)
    if "data_notes" in result:
        lines["Data"] = printable("; ".join(result["data_notes"]))
    lines["Monotone"] = _cost_of_monotonizing(result)
    return lines


def _baselines(baselines: dict[str, BaselineScores]) -> str:
    rows = []
    for name, scores in baselines.items():
        area = f"AUC {scores['test_auc']:.4f}, " if "test_auc" in scores else ""
        rows.append(f"{area}loss {scores['test_loss']:.4f}   {name}: {_BASELINES[name]}")
    return ("\n" + " " * _LABEL_WIDTH).join(rows)


def _verdict(result: RunResult) -> str:
    if "test_auc" not in result:
        return "none, since the test has one class only"
    low, _ = result["test_auc_interval"]
    areas = {name: scores["test_auc"] for name, scores in result["baselines"].items()}
    unbeaten = [name for name, area in areas.items() if area >= result["test_auc"]]
    richer = "" if _has_network(result) else ". For graphs, try experiment=graphs, with its network"
    if low <= areas["constant"]:
        verdict = "nothing was learned that this test can tell from chance"
        if result["test_auc"] < _AUC_WORTH_A_LARGER_TEST:
            return f"{verdict}: the model does not beat the baselines{richer}"
        return f"{verdict}, since it has too few matrices or groups. data.folds tests on all"
    if unbeaten:
        verdict = f"the model does not beat the baseline {' or '.join(unbeaten)}{richer}"
    elif low <= max(areas.values()):
        verdict = "the model is ahead of every baseline, but by less than sampling error"
    else:
        verdict = "the model beats every baseline"
    is_cross_entropy = result["settings"].get("objective") == "bce"
    if is_cross_entropy and result["test_loss"] > result["baselines"]["constant"]["test_loss"]:
        verdict += ". Its loss is worse than a constant's, so do not trust its probabilities"
    return verdict


def _has_network(result: RunResult) -> bool:
    return result["settings"].get("field", {}).get("name") == "network"


def _classes(result: RunResult) -> str:
    counts = dict(result["classes"]["counts"])
    positive = result["classes"]["positive"]
    ones = counts.pop(positive, 0)
    others = f"class {', '.join(counts)}" if 0 < len(counts) <= _MOST_CLASSES_SHOWN else "the rest"
    sizes = " / ".join(f"{size:,}" for size in result["split_sizes"])
    return printable(
        f"label 1 is class {positive} ({ones:,} matrices), against {others} "
        f"({sum(counts.values()):,}). Training / validation / test: {sizes}"
    )


def _threshold(result: RunResult) -> str:
    if result["beta_star"] is None:
        return result.get("beta_star_standing", PROVED)  # It says why there is none.

    text = f"{result['beta_star']:.4f}"
    standing = _standing(result)
    if standing != PROVED:
        text += f", {standing}"
    comparisons = _comparisons(result)
    if comparisons:
        text += f"   ({', '.join(comparisons)})"
    return text


def _problem(result: RunResult) -> str:
    model = result["settings"]["ensemble"].get("model", "given")
    words = result.get("beta_star_for", f"the {model} model")  # Earlier releases did not record it.
    if "standardization" in result:
        words += ": a model, which your own matrices need not follow"
    return words


def _standing(result: RunResult) -> str:
    if "beta_star_standing" in result:
        return result["beta_star_standing"]
    # Format 1 did not record it, and only its layers went beyond the theorem.
    depth = result["settings"]["depth"]
    return f"predicted for depth {depth}" if depth > 1 else PROVED


def _comparisons(result: RunResult) -> list[str]:
    """Other thresholds for the same problem."""
    ensemble = result["settings"]["ensemble"]
    comparisons = []
    has_papers_noise = ensemble.get("noise") in ("gaussian", "sign")
    if has_papers_noise and "background" not in ensemble and not has_fitted_noise(result):
        comparisons.append("plain PCA 1")
        is_papers_signal = ensemble["model"] != "signed" and ensemble.get("density") is None
        if isinstance(ensemble["eta"], str) and is_papers_signal:
            comparisons.append(f"the paper {_PAPERS_BETA_STAR[ensemble['eta']]}")
    if result["beta_star_floor"] is not None:
        comparisons.append(f"floor {result['beta_star_floor']:.4f}")
    return comparisons


def _feature_weights(weights: dict[str, FeatureWeight]) -> str:
    """A small table, with those that weigh most first."""
    names = sorted(weights, key=lambda name: -math.hypot(*weights[name].values()))  # type: ignore[arg-type]
    rows = ["in block    sign   (the weight of one standard deviation)"]
    for name in names[:_MOST_FEATURES_SHOWN]:
        weight = weights[name]
        rows.append(f"{weight['membership']:+8.2f}{weight['sign']:+8.2f}   {printable(name)}")
    if len(names) > _MOST_FEATURES_SHOWN:
        rows.append(f"and {len(names) - _MOST_FEATURES_SHOWN} more, in result.json")
    return ("\n" + " " * _LABEL_WIDTH).join(rows)


def _effect_of(gain: float) -> str:
    if gain <= 0:
        effect = "it hides the block, or lowers it"
    elif gain < 1:
        effect = "below 1, so it raises β*"
    else:
        effect = "it lowers β*"
    return f"gain {gain:.3f}: {effect}. The β* above allows for that"


def _test_scores(result: RunResult) -> str:
    scores = [f"accuracy {result['test_accuracy']:.4f}"]
    if "test_auc" in result:
        scores.append(f"AUC {result['test_auc']:.4f}")
    if "test_auc_interval" in result:
        low, high = result["test_auc_interval"]
        scores[-1] += f" (95%: {low:.3f} to {high:.3f})"
    scores.append(f"loss {result['test_loss']:.4f}")
    groups = f" in {count(result['test_groups'], 'group')}" if "test_groups" in result else ""
    return f"{', '.join(scores)}, on {result['test_samples']:,} matrices{groups}"


def _cost_of_monotonizing(result: RunResult) -> str:
    record = result["monotonization"]
    if _has_network(result):
        return "none: a learned operator is not monotonized, and is saved as it was learned"
    if record["method"] == "none":
        return "none: σ is saved as it was learned"
    low, high = record["range"]
    accuracy_change = result["test_accuracy"] - record["test_accuracy_before"]
    return (
        f"{record['method']} on [{low:.2f}, {high:.2f}]: "
        f"σ moved by at most {record['sigma_moved_max']:.4f}, accuracy by {accuracy_change:+.4f}"
    )


def _logs_to_tensorboard(result: RunResult) -> bool:
    """True stands for the default logger. Anything else is the user's own, or none."""
    return result["settings"]["trainer"].get("logger", True) is True
