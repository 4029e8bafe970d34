"""A model notices a pair that is not in the form that it was fitted on."""

import dask
import numpy as np
import pytest

from hetcd_xr import HetcdError, HetcdWarning


@pytest.fixture(scope="module")
def model(example):
    return example.hetcd.fit("mad")


@pytest.mark.parametrize(
    ("role", "convert"),
    [
        ("before", lambda a: a * 40.0),
        ("before", lambda a: a / 255),
        ("after", lambda a: 10 * np.log10(a)),
        ("after", lambda a: 500 * np.sqrt(a)),
    ],
)
def test_other_units_are_refused_once_computed(example, model, role, convert):
    other = example.assign({role: example[role].copy(data=convert(example[role].values))})
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        result = other.hetcd.detect(model)
    with pytest.raises(HetcdError, match=f"{role} runs from .* fitted on"):
        result.compute()


def test_a_crop_of_one_cover_is_accepted(example, model):
    flood = example.isel(y=slice(60, 90), x=slice(60, 110))
    assert flood.hetcd.detect(model).change.notnull().all()


def test_bands_are_put_in_the_models_order(example, model):
    swapped = example.isel(band_before=[2, 1, 0]).hetcd.detect(model)
    np.testing.assert_array_equal(swapped.change, example.hetcd.detect(model).change)
    with pytest.warns(HetcdWarning, match="fitted on the bands red, green, blue"):
        example.assign_coords(band_before=["nir", "red", "green"]).hetcd.detect(model)
