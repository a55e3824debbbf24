"""`python rehearse.py MODULE ...` runs a module with the kernels' twins in place of launches."""

import runpy
import sys

import pytest
import twin

if __name__ == "__main__":
    twin.serve_fused(pytest.MonkeyPatch())
    del sys.argv[0]
    runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
