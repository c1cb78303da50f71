import shutil
import sys
from types import SimpleNamespace

import pytest

import quakefit
from quakefit._cli import main
from support import solve


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """The command line, in this process and in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["quakefit", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        return SimpleNamespace(status=stop.value.code, out=out, err=err)

    return call


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """The first example, run without Dask. Tests only read it."""
    folder = tmp_path_factory.mktemp("finished")
    return solve(quakefit.example("synthetic", folder), folder / "out")


@pytest.fixture
def job(tmp_path):
    """The first example's job file, to change at will."""
    return quakefit.example("synthetic", tmp_path / "example")


@pytest.fixture
def out(finished, tmp_path):
    """A copy of the finished run's folder."""
    return shutil.copytree(finished.path, tmp_path / "out")
