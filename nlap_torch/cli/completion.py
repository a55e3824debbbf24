"""Each command's own config groups, for its help and for tab completion."""

import os
from pathlib import Path

GROUPS = {
    "train": ("sigma", "transform", "ensemble", "method", "experiment", "search"),
    "evaluate": ("study", "size", "ensemble"),
}


def config_folder() -> Path:
    """conf/ in a checkout, or its copy inside the installed package."""
    checkout = Path(__file__).resolve().parents[2] / "conf"
    if (checkout / "train.yaml").exists() and (checkout.parent / "pyproject.toml").exists():
        return checkout
    return Path(__file__).resolve().parents[1] / "conf"


def group_listing(command: str) -> str:
    """Hydra's own listing would show the other command's groups too."""
    files = {group: sorted((config_folder() / group).glob("*.yaml")) for group in GROUPS[command]}
    return "\n".join(f"{group}: {', '.join(p.stem for p in own)}" for group, own in files.items())


def own_choices(command: str, choices: str) -> str:
    """Hydra's completions, less the other command's groups."""
    foreign = {group for groups in GROUPS.values() for group in groups} - set(GROUPS[command])
    return " ".join(word for word in choices.split() if word.split("=")[0] not in foreign)


def command_being_completed() -> str | None:
    """The shell asks `nlap` itself. Hydra must then see the line without the command's name."""
    program, command, rest = (os.environ.get("COMP_LINE", "").split(" ", 2) + [None] * 3)[:3]
    if command not in GROUPS or rest is None:
        return None
    os.environ["COMP_LINE"] = f"{program} {rest}"
    return command
