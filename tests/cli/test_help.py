"""Help and tab completion offer only what belongs to their own command."""

import pytest
from command_line import succeed


def test_help_lists_only_the_commands_own_groups():
    text = succeed("train", "--help")
    assert "sigma: mlp, spline" in text
    assert "study" not in text


def test_completion_is_installed_for_nlap_itself():
    assert succeed("train", "-sc", "install=bash").endswith("hydra_bash_completion nlap\n")


@pytest.mark.parametrize(
    ("line", "choices"),
    [
        ("nlap train sigma=s", "sigma=spline sigma=step"),
        ("nlap train st", ""),
        ("nlap tr", "find read train predict evaluate check"),
    ],
)
def test_completions(line, choices, monkeypatch):
    monkeypatch.setenv("COMP_LINE", line)
    assert succeed("-sc", "query=bash").strip() == choices
