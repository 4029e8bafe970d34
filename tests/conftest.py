import os
import shlex
import sys

import pytest
from hypothesis import settings
from matplotlib import pyplot

import hetcd_xr
from hetcd_xr.cli import app

from .helpers import write

pyplot.switch_backend("agg")
settings.register_profile("quick", max_examples=30, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")
# Progress bars and the notice of compiling would turn up in what the commands print.
os.environ["TQDM_DISABLE"] = "1"
# No test may ask a cloud's metadata service for credentials.
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"


@pytest.fixture(scope="session")
def example():
    """A pair in memory that holds a river, its flood and new buildings."""
    return hetcd_xr.example_pair(600).isel(y=slice(150, 450), x=slice(40, 400)).compute()


@pytest.fixture(scope="session")
def result(example):
    return example.hetcd.detect(tile_size=128, confidence=True).persist()


@pytest.fixture(scope="session")
def untiled(example):
    """What the defaults give. Smaller tiles may flip a pixel that lies on the threshold."""
    return example.hetcd.detect().compute()


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture
def hetcd(example, tmp_path, monkeypatch, capsys):
    """Run a command line in a folder with the example's files."""
    monkeypatch.chdir(tmp_path)
    for name in ("before", "after", "truth"):
        write(f"{name}.tif", example[name])

    def run(line):
        monkeypatch.setattr(sys, "argv", ["hetcd", *shlex.split(line)])
        with pytest.raises(SystemExit) as ended:
            app.main()
        return ended.value.code or 0, *capsys.readouterr()

    return run
