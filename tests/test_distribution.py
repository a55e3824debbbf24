"""The package as others get it: built, installed elsewhere, and through its notebooks."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from command_line import result_of

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
PIP = (sys.executable, "-m", "pip")
PRINT_CONFIG_FOLDER = "from nlap_torch.cli.completion import config_folder; print(config_folder())"


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def copy_source(destination):
    without_caches = shutil.ignore_patterns("__pycache__")
    for name in ("nlap_torch", "conf"):
        shutil.copytree(ROOT / name, destination / name, ignore=without_caches)
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, destination)


def as_wheel(source):
    run(*PIP, "wheel", "--no-deps", "-w", source.parent, source)
    (wheel,) = source.parent.glob("*.whl")
    return wheel


def as_git_url(source):
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    run("git", "init", cwd=source)
    run("git", "add", ".", cwd=source)
    run("git", *identity, "commit", "-m", "test", cwd=source)
    return f"git+{source.as_uri()}"


def forbid_caches(package):
    """A file in the place of each __pycache__ makes the install unwritable, even for root."""
    for marker in package.rglob("__init__.py"):
        (marker.parent / "__pycache__").touch()


@pytest.mark.parametrize(("packaged", "solver"), [(as_wheel, "auto"), (as_git_url, "eigvalsh")])
def test_installed_outside_the_checkout(packaged, solver, tmp_path):
    source = tmp_path / "source"
    site = tmp_path / "site"
    copy_source(source)
    run(*PIP, "install", "--no-deps", "--no-compile", "--target", site, packaged(source))
    shutil.rmtree(source)
    forbid_caches(site / "nlap_torch")

    environment = os.environ | {
        "PYTHONPATH": str(site),
        "XDG_CACHE_HOME": str(tmp_path / "cache"),
        "HOME": str(tmp_path),
    }
    environment.pop("NUMBA_CACHE_DIR", None)
    configs = run(sys.executable, "-c", PRINT_CONFIG_FOLDER, cwd=tmp_path, env=environment)
    assert Path(configs.strip()).is_relative_to(site)

    overrides = ["experiment=quick", f"solver={solver}", "hydra.run.dir=run"]
    run(site / "bin/nlap", "train", *overrides, cwd=tmp_path, env=environment)
    assert result_of(tmp_path / "run")["beta_star"] < 0.85
    assert list(tmp_path.rglob("*.nbi"))  # Numba found another place for its cache.


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_and_draws(path, tmp_path):
    import nbformat
    from nbclient import NotebookClient

    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
