import numpy as np
import pytest


@pytest.fixture
def worked(run):
    """Four replicates whose estimates are −3, 0, 1, 4 at t = 1 and 0 at t = 2; the truth is 0."""
    firsts = run("experiment=toy replicates=4", "probe.zarr", methods={"first": lambda x: (x[0], x[0])}).lower.values
    estimates = dict(zip(firsts[0, 0, :, 0].tolist(), (-3.0, 0.0, 1.0, 4.0), strict=True))

    def method(half):
        def interval(x):
            estimate = np.array([estimates[x[0, 0]], 0])
            return estimate, estimate - half, estimate + half

        return interval

    return run("experiment=toy replicates=4 level=0.9", methods={"narrow": method(0.75), "wide": method(3.5)})
