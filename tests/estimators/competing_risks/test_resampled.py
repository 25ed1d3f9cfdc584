import numpy as np
import pytest
from numpy.testing import assert_allclose

from estimators import competing_risks as cr
from estimators import current_status
from estimators._random import stream_key
from tests import plain
from tests.estimators.competing_risks.samples import SMOOTHING, T, simulate


def test_one_cause_has_the_current_status_intervals():
    time, cause = simulate(1, 400, 1)
    data, status = cr.CompetingRisksData(time, cause), current_status.CurrentStatusData(time, cause)
    options = {**SMOOTHING, "bootstraps": 200, "seed": 4}
    for found, expected in [
        (cr.bootstrap(data, T, **options).distribution, current_status.naive_bootstrap),
        (cr.bootstrap(data, T, resampling="multinomial", **options).distribution, current_status.smooth_bootstrap),
        (cr.sen_xu(data, T, **options), current_status.sen_xu),
    ]:
        expected = expected(status, T, **options)
        assert_allclose([found.lower[0], found.upper[0]], [expected.lower, expected.upper], atol=1e-4)


def test_pair_intervals_equal_cold_fits_of_plainly_drawn_resamples():
    data = cr.CompetingRisksData(*simulate(2, 250, decimals=2))
    time, cause = data.columns().values()

    def statistics(time, cause):
        sample = cr.CompetingRisksData(time, cause, 2)
        residuals = (cause == [[1], [2]]) - cr.mle(sample)(time)
        return [
            cr.smle(sample, T, **SMOOTHING),
            *(
                cr.hazard(sample, T, kind=kind, density_bandwidth=0.9, **SMOOTHING)
                for kind in ("subdistribution", "cause_specific")
            ),
            [plain.scale(time, own, T, 0.4, 0, 1.5) for own in residuals],
        ]

    rows = [plain.splitmix_draws(stream_key(3), b, 250) * 250 >> 32 for b in range(40)]
    original, resampled = np.array(statistics(time, cause)), np.array([statistics(time[r], cause[r]) for r in rows])
    options = {**SMOOTHING, "density_bandwidth": 0.9, "bootstraps": 40, "level": 0.8, "seed": 3}
    basic, studentised = cr.bootstrap(data, T, rule="basic", **options), cr.bootstrap(data, T, **options).distribution
    low, high = plain.quantiles(resampled, 0.8)
    for k, found in enumerate((basic.distribution, basic.subdistribution_hazard, basic.cause_specific_hazard)):
        assert_allclose([found.lower, found.upper], np.maximum(2 * original[k] - [high[k], low[k]], 0), atol=1e-4)
    low, high = plain.quantiles((resampled[:, 0] - original[0]) / resampled[:, 3], 0.8)
    assert_allclose(
        [studentised.lower, studentised.upper], np.clip(original[0] - [high, low] * original[3], 0, 1), atol=1e-4
    )


def test_multinomial_resamples_are_drawn_from_the_smle():
    data = cr.CompetingRisksData(*simulate(3, 200, decimals=2))
    time = data.columns()["time"]
    cumulative, values = np.cumsum(cr.smle(data, time, **SMOOTHING), axis=0), []
    for b in range(30):
        uniform = plain.splitmix_draws(stream_key(3), b, 200) / 2**32
        values.append(cr.mle(cr.CompetingRisksData(time, np.select(list(uniform < cumulative), [1, 2]), 2))(T))
    low, high = plain.quantiles(np.array(values) - cr.smle(data, T, **SMOOTHING), 0.8)
    found = cr.sen_xu(data, T, **SMOOTHING, bootstraps=30, level=0.8, seed=3)
    assert_allclose([found.lower, found.upper], np.clip(found.estimate - [high, low], 0, 1), atol=1e-5)


@pytest.mark.parametrize("resampling", ["pairs", "multinomial"])
@pytest.mark.parametrize(("time", "cause"), [([1], [0]), ([1], [2]), ([1, 2, 3], [0, 0, 0]), ([1, 2, 3], [1, 0, 2])])
def test_degenerate_samples_give_defined_intervals(time, cause, resampling):
    found = cr.bootstrap(
        cr.CompetingRisksData(time, cause, 3), [0, 1, 2, 3, 4], resampling=resampling, bootstraps=50, seed=1
    )
    for interval in vars(found).values():
        assert ((interval.lower >= 0) & (interval.lower <= interval.upper)).all()
