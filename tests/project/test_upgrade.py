"""pip replaces a package's source, and leaves its compiled kernels behind."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

BASE = Path(__file__).parents[2] / "tasks" / "base"
KERNEL = """
from .base import fastmath
from .base.jit import kernel
from .weights import WEIGHTS

@kernel
def weighed(x):
    return fastmath.exp2(x) * WEIGHTS[0]
"""
PROGRAM = """
import numpy as np
from released.tasks.kernels import weighed
print(round(weighed(np.float32(3)), 2), sum(weighed.stats.cache_hits.values()))
"""


def test_an_upgrade_runs_the_new_code_wherever_it_changed(tmp_path):
    package = tmp_path / "released" / "tasks"
    shutil.copytree(BASE, package / "base", ignore=shutil.ignore_patterns("__pycache__"))
    (package / "kernels.py").write_text(KERNEL)
    (package / "weights.py").write_text("import numpy as np\nWEIGHTS = np.ones(3)\n")

    def run():
        environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
        command = [sys.executable, "-c", PROGRAM]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    def change(name, old, new):
        (package / name).write_text((package / name).read_text().replace(old, new))

    assert (run(), run()) == (["8.0", "0"], ["8.0", "1"])
    change("base/fastmath.py", "+ 127) << 23", "+ 128) << 23")
    assert run() == ["16.0", "0"]
    change("weights.py", "np.ones(3)", "np.full(3, 3.0)")
    assert run() == ["48.0", "0"]
