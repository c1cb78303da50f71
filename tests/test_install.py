"""The built wheel runs away from the checkout, where neither it nor the home folder can be written."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.slow
def test_the_wheel_holds_every_file_and_runs_without_a_writable_home(tmp_path):
    source, litter = tmp_path / "source", shutil.ignore_patterns("__pycache__", "*.egg-info")
    for name in ("engine", "cluster"):
        shutil.copytree(ROOT / name, source / name, ignore=litter)
    files = {path.relative_to(source).parts[1:] for path in source.rglob("*") if path.is_file()}
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)

    # The new environment borrows this one's dependencies, but not the .pth files that lead to the checkout.
    venv.create(environment := tmp_path / "environment")
    packages = next(environment.glob("lib/*/site-packages"))
    pip = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
    subprocess.run([*pip, "wheel", "--no-deps", "--no-build-isolation", "-w", tmp_path, source], check=True)
    wheel = next(tmp_path.glob("*.whl"))
    subprocess.run([*pip, "--python", environment / "bin/python", "install", "--no-deps", wheel], check=True)
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    assert [parts for parts in files if not packages.joinpath(*parts).exists()] == []

    before, variables = set(packages.rglob("*")), {"PATH": os.environ["PATH"], "HOME": "/dev/null"}
    said = ""
    for arguments in (["example", "synthetic"], ["run", "synthetic/job.toml", "-o", "out"]):
        command = [environment / "bin/quakefit", *arguments]
        done = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        said += done.stderr
    assert "set QUAKEFIT_CACHE_DIR" in said
    assert "happens once" not in said
    assert json.loads((tmp_path / "out/summary.json").read_text())["fit"]["mw"] == pytest.approx(7, abs=0.1)
    assert set(packages.rglob("*")) == before
