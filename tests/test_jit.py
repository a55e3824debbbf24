import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import nlap_torch

CALLER = """
from nlap_torch.callee import number
from nlap_torch.jit import kernel

@kernel()
def outer():
    return number()
"""


@pytest.mark.slow
def test_the_cache_notices_an_edit_in_another_file(tmp_path):
    package, source = tmp_path / "nlap_torch", Path(nlap_torch.__file__).parent
    package.mkdir()
    shutil.copy(source / "jit.py", package)
    (package / "__init__.py").touch()
    (package / "caller.py").write_text(CALLER)
    for value in (1, 22):
        callee = (
            f"from nlap_torch.jit import kernel\n@kernel()\ndef number():\n    return {value}\n"
        )
        (package / "callee.py").write_text(callee)
        command = [sys.executable, "-c", "from nlap_torch.caller import outer; print(outer())"]
        environment = os.environ | {"PYTHONPATH": str(tmp_path)}
        assert int(subprocess.check_output(command, cwd=tmp_path, env=environment)) == value
