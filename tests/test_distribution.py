"""The package as others get it: built, installed elsewhere, and through its notebooks."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[1]


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_installed_outside_the_checkout(origin, tmp_path):
    source, site, pip = tmp_path / "source", tmp_path / "site", (sys.executable, "-m", "pip")
    for name in ("nlap_torch", "conf"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    if origin == "wheel":
        run(*pip, "wheel", "--no-deps", "-w", tmp_path, source)
        (package,) = tmp_path.glob("*.whl")
    else:
        for step in (
            "init",
            "add .",
            "-c user.name=test -c user.email=test@example.invalid commit -m test",
        ):
            run("git", *step.split(), cwd=source)
        package = f"git+{source.as_uri()}"
    run(*pip, "install", "--no-deps", "--no-compile", "--target", site, package)
    shutil.rmtree(source)
    # A file in the place of each __pycache__ makes the install unwritable, even for root.
    for folder in (site / "nlap_torch").rglob("__init__.py"):
        (folder.parent / "__pycache__").touch()
    environment = os.environ | {
        "PYTHONPATH": str(site),
        "XDG_CACHE_HOME": str(tmp_path / "cache"),
        "HOME": str(tmp_path),
    }
    environment.pop("NUMBA_CACHE_DIR", None)
    where = run(
        sys.executable,
        "-c",
        "from nlap_torch.cli.completion import *; print(config_folder())",
        cwd=tmp_path,
        env=environment,
    )
    assert Path(where.strip()).is_relative_to(site)
    solver = "auto" if origin == "wheel" else "eigvalsh"
    run(
        site / "bin/nlap",
        "train",
        "experiment=quick",
        f"solver={solver}",
        "hydra.run.dir=run",
        cwd=tmp_path,
        env=environment,
    )
    assert json.loads((tmp_path / "run/result.json").read_text())["beta_star"] < 0.85
    assert list(tmp_path.rglob("*.nbi"))


@pytest.mark.parametrize(
    "path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem
)
def test_notebooks(path, tmp_path):
    import nbformat
    from nbclient import NotebookClient

    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
