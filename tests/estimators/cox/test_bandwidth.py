import numpy as np
from numpy.testing import assert_allclose

from estimators import cox
from estimators._random import stream_key
from tests.estimators.cox.samples import redrawn, simulate


def test_two_step_bandwidth_follows_its_definition():
    data, widths, rng = simulate(4, 200), np.array([0.1, 0.4, 0.7, 1.5]), np.random.default_rng(5)
    found, pilot = cox.two_step_bandwidth(data, 1.0, candidates=widths, bootstraps=25, seed=5), cox.fit_parametric(data)
    steps = [
        (pilot.baseline, pilot.coefficients, found.bmse_par, found.h_par),
        (lambda x: cox.smle(found.fit, x, bandwidth=found.h_par), found.fit.coefficients, found.bmse_smo, found.h_smo),
    ]
    for baseline, beta, bmse, chosen in steps:
        key = stream_key(rng)
        values = [
            cox.smle(cox.fit(redrawn(data, baseline, beta, key, b)), np.ones(4), bandwidth=widths) for b in range(25)
        ]
        assert_allclose(bmse, np.mean((np.array(values) - baseline(1.0)) ** 2, axis=0), rtol=2e-3)
        assert chosen == widths[bmse.argmin()]
