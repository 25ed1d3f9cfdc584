"""The Cox model for interval-censored data: each subject's event is known to lie in (left, right]."""

from estimators.cox.bandwidth import BandwidthChoice, two_step_bandwidth
from estimators.cox.data import IntervalData
from estimators.cox.estimates import CoxFit, fit, smle
from estimators.cox.oracle_free import RobustCox, robust
from estimators.cox.parametric import ParametricFit, fit_parametric
from estimators.cox.resampled import CoxBootstrap, CoxIntervals, bootstrap

__all__ = [
    "BandwidthChoice",
    "CoxBootstrap",
    "CoxFit",
    "CoxIntervals",
    "IntervalData",
    "ParametricFit",
    "RobustCox",
    "bootstrap",
    "fit",
    "fit_parametric",
    "robust",
    "smle",
    "two_step_bandwidth",
]
