"""A run may die before any change to the disk, again and again."""

import os
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path
from unittest import mock

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule, run_state_machine_as_test

import hetcd_xr
from hetcd_xr import HetcdError
from hetcd_xr.remote.location import Location

from ..helpers import pair

CHANGES = [(Location, name) for name in ("write", "create", "remove", "take")] + [(os, "replace")]


class Killed(BaseException):
    pass


def dying_after(steps):
    """Let so many changes through, and then none: not even those that would tidy up."""
    stack, left = ExitStack(), [steps]

    def guarded(original):
        def call(*args, **options):
            left[0] -= 1
            if left[0] < 0:
                raise Killed
            return original(*args, **options)

        return call

    stack.enter_context(suppress(Killed))
    for owner, name in CHANGES:
        stack.enter_context(mock.patch.object(owner, name, guarded(getattr(owner, name))))
    return stack


@pytest.fixture(scope="module")
def results():
    ds = pair(*np.random.default_rng(0).random((2, 16, 32)), "optical")
    return [ds.hetcd.detect("cva", threshold=t, tile_size=16).persist() for t in (0.2, 0.5)]


@pytest.mark.parametrize("method", ["to_cog", "to_zarr"])
def test_any_history_leaves_a_whole_result_or_none(results, method, tmp_path):
    class Output(RuleBasedStateMachine):
        def __init__(self):
            super().__init__()
            self.folder = Path(tempfile.mkdtemp(dir=tmp_path))
            self.out, self.notes = self.folder / "out", []

        def write(self, which, **options):
            getattr(results[which].hetcd, method)(self.out, **options)

        def stored(self):
            found = hetcd_xr.open_result(self.out)
            which = int(found.threshold == 0.5)
            for name in found:
                np.testing.assert_array_equal(found[name], results[which][name])
            assert set(found) == {"difference", "change", "excluded"}
            return which

        @rule(which=st.integers(0, 1), steps=st.integers(0, 75), overwrite=st.booleans())
        def die_and_resume(self, which, steps, overwrite):
            try:
                with dying_after(steps):
                    self.write(which, overwrite=overwrite)
            except HetcdError:
                assert not overwrite
                return
            self.nothing_is_mixed_or_lost()
            # What is left may only be the old run, or the whole new result.
            with suppress(HetcdError):
                self.write(which, resume=True, overwrite=overwrite)
                assert self.stored() == which

        @rule(which=st.integers(0, 1), steps=st.integers(0, 75), resume=st.booleans())
        def die(self, which, steps, resume):
            with suppress(HetcdError), dying_after(steps):
                self.write(which, overwrite=True, resume=resume)

        @rule()
        def a_user_looks_around(self):
            for folder in [path for path in self.folder.glob("**/*") if path.is_dir()]:
                (folder / ".DS_Store").touch()
            if method == "to_cog" and self.out.exists():
                self.notes.append(self.out / f"notes-{len(self.notes)}.txt")
                self.notes[-1].touch()

        @invariant()
        def nothing_is_mixed_or_lost(self):
            with suppress(HetcdError):
                self.stored()
            assert all(note.exists() for note in self.notes)

        def teardown(self):
            self.write(1, overwrite=True)
            assert self.stored() == 1 and not list(self.folder.glob("**/run.json"))

    with dask.config.set(scheduler="synchronous"):
        run_state_machine_as_test(Output, settings=settings(max_examples=12, stateful_step_count=6))


@pytest.mark.parametrize("method", ["to_cog", "to_zarr"])
def test_a_first_run_resumes_from_every_step(results, method, tmp_path):
    with dask.config.set(scheduler="synchronous"):
        for steps in range(0, 60, 2):
            write, out = getattr(results[0].hetcd, method), tmp_path / str(steps)
            with dying_after(steps):
                write(out)
            with suppress(FileExistsError):
                write(out, resume=True)
            np.testing.assert_array_equal(hetcd_xr.open_result(out).change, results[0].change)


@pytest.mark.parametrize("addition", ["a table", "a copy", "a file"])
def test_an_overwrite_spares_what_a_user_added_to_a_store(results, addition, tmp_path):
    results[0].hetcd.to_zarr(out := tmp_path / "out.zarr")
    if addition == "a table":
        xr.Dataset({"areas": ("patch", [1.0, 2])}).to_zarr(out, mode="a", zarr_format=2)
    elif addition == "a copy":
        xr.open_zarr(out).change.rename("edited").to_zarr(out, mode="a", zarr_format=2)
    else:
        (out / "change/notes.txt").write_text("mine")
    files = set(out.glob("**/*"))
    with pytest.raises(FileExistsError, match="no part of a stored result"):
        results[1].hetcd.to_zarr(out, overwrite=True)
    assert set(out.glob("**/*")) == files
