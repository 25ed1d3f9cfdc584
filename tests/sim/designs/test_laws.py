import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sim.designs.laws import draw, make_law

MIXTURE = {"mixture": [{"law": "norm", "loc": 1}, {"law": "expon", "scale": 2}], "weights": [1, 3]}


def mixture_cdf(x):
    return 0.25 * stats.norm.cdf(x, 1) + 0.75 * stats.expon.cdf(x, scale=2)


@pytest.mark.parametrize(
    ("config", "cdf"),
    [
        ({"law": "uniform", "loc": 1, "scale": 2}, stats.uniform(1, 2).cdf),
        ({"law": "expon", "loc": 0.5, "scale": 3}, stats.expon(0.5, 3).cdf),
        ({"law": "norm", "truncate": [0, 2]}, stats.truncnorm(0, 2).cdf),
        (MIXTURE, mixture_cdf),
        (
            MIXTURE | {"truncate": [0, 2]},
            lambda x: np.clip((mixture_cdf(x) - mixture_cdf(0)) / (mixture_cdf(2) - mixture_cdf(0)), 0, 1),
        ),
    ],
)
def test_laws(config, cdf):
    law, x = make_law(config, "law"), np.linspace(-0.93, 4, 30)
    assert_allclose(law.cdf(x), cdf(x), atol=1e-14)
    assert_allclose(law.pdf(x), (cdf(x + 1e-6) - cdf(x - 1e-6)) / 2e-6, atol=1e-6)
    assert stats.kstest(draw(law, 5000, np.random.default_rng(1)), cdf).pvalue > 1e-3
