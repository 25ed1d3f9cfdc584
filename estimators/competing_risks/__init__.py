"""Competing risks under current status: at one inspection we see whether a subject has failed, and from which cause."""

from estimators.competing_risks.data import CompetingRisksData
from estimators.competing_risks.estimates import CompetingRisksFit, density, hazard, mle, smle
from estimators.competing_risks.per_cause import likelihood_ratio, robust
from estimators.competing_risks.resampled import CompetingRisksIntervals, bootstrap, sen_xu

__all__ = [
    "CompetingRisksData",
    "CompetingRisksFit",
    "CompetingRisksIntervals",
    "bootstrap",
    "density",
    "hazard",
    "likelihood_ratio",
    "mle",
    "robust",
    "sen_xu",
    "smle",
]
