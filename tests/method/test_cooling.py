"""The polynomial that cools a random vector, against the exponential itself."""

import numpy as np
import pytest

from ftkw.method.cooling import quadratic_factors


@pytest.mark.parametrize("smallest", [1e-10, 1e-14])
def test_the_factors_multiply_to_the_exponential_and_no_partial_product_grows_much(smallest):
    x = np.linspace(-1, 1, 2001)
    for rate in (1e-20, *np.exp(np.random.default_rng(1).uniform(np.log(1e-9), np.log(90), 60)), 90):
        product, largest = np.ones_like(x), 1.0
        for middle, rest in quadratic_factors(rate, smallest):
            product *= ((x - middle) ** 2 + rest) / ((1 + middle) ** 2 + rest)
            largest = max(largest, np.abs(product).max())
        assert np.abs(product - np.exp(-rate * (x + 1))).max() < 10 * smallest
        assert largest < 1e4
