"""The kernels' cache on disk, from one process to the next."""

import os
import shutil
import subprocess
import sys

import pytest

from nlap_torch import jit

pytestmark = pytest.mark.slow

CALLER = """
from nlap_torch.callee import number
from nlap_torch.jit import kernel

@kernel()
def outer():
    return number()

print(outer())
"""
CALLEE = """
from nlap_torch.jit import kernel

@kernel()
def number():
    return {value}
"""
WITH_A_RECORD = """
from typing import NamedTuple

from nlap_torch.jit import kernel

class {name}(NamedTuple):
    value: int

@kernel()
def unwrap(record):
    return record.value

print(unwrap({name}(7)))
"""


@pytest.fixture
def package(tmp_path):
    """A package that holds nothing but `jit.py`."""
    folder = tmp_path / "nlap_torch"
    folder.mkdir()
    (folder / "__init__.py").touch()
    shutil.copy(jit.__file__, folder)
    return folder


def printed_by_caller(package):
    command = [sys.executable, "-c", "import nlap_torch.caller"]
    environment = os.environ | {"PYTHONPATH": str(package.parent)}
    return int(subprocess.check_output(command, cwd=package.parent, env=environment))


def test_the_cache_notices_an_edit_in_another_file(package):
    (package / "caller.py").write_text(CALLER)
    for value in (1, 22):
        (package / "callee.py").write_text(CALLEE.format(value=value))
        assert printed_by_caller(package) == value


def test_a_cache_that_names_a_renamed_record_is_passed_over(package):
    for name in ("Old", "Renamed"):
        (package / "caller.py").write_text(WITH_A_RECORD.format(name=name))
        assert printed_by_caller(package) == 7


ON_A_HOST_WITH_AVX512 = """
from numba.core import codegen
codegen.get_host_cpu_features = lambda: "+avx2,+avx512f"
from nlap_torch.spectral.kernels.cpu.simd import VECTOR_BYTES
print(VECTOR_BYTES)
"""


@pytest.mark.parametrize(("settings", "width"), [({}, 64), ({"NUMBA_CPU_NAME": "generic"}, 32)])
def test_a_portable_cache_does_not_take_its_vectors_width_from_the_host(settings, width):
    command = [sys.executable, "-c", ON_A_HOST_WITH_AVX512]
    assert int(subprocess.check_output(command, env=os.environ | settings)) == width
