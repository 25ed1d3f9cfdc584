"""Current status data: each subject is inspected once, and we see whether the event has happened."""

from estimators.current_status.bandwidth import subsampling_bandwidth
from estimators.current_status.bootstrap import mle_bootstrap, naive_bootstrap, sen_xu, smooth_bootstrap
from estimators.current_status.data import CurrentStatusData
from estimators.current_status.estimates import loglik, mle, smle
from estimators.current_status.exact import finite_sample
from estimators.current_status.oracle_free import robust
from estimators.current_status.profile import likelihood_ratio

__all__ = [
    "CurrentStatusData",
    "finite_sample",
    "likelihood_ratio",
    "loglik",
    "mle",
    "mle_bootstrap",
    "naive_bootstrap",
    "robust",
    "sen_xu",
    "smle",
    "smooth_bootstrap",
    "subsampling_bandwidth",
]
