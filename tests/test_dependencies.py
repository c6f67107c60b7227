"""Faults of other libraries, which the lowest versions that we declare must not have."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_array_equal
from scipy import ndimage


@pytest.mark.parametrize("window", [5, 21])
def test_running_medians_are_those_of_each_window(window):
    # scipy 1.15.0 and 1.15.1 go wrong only now and then, so many series are tried.
    for values in np.random.default_rng(0).exponential(size=(200, 100)):
        windows = sliding_window_view(np.pad(values, window // 2, "symmetric"), window)
        assert_array_equal(ndimage.median_filter(values, window), np.median(windows, axis=1))
