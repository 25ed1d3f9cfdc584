"""Estimators and confidence intervals for censored data: arrays in, frozen dataclasses out.

The models live in `estimators.current_status`, `estimators.cox` and `estimators.competing_risks`.
Nothing here needs Dask or Hydra.
"""

from typing import TYPE_CHECKING

from estimators.common.lazy import lazy_exports
from estimators.errors import DataWarning, EstimationError, InputError

if TYPE_CHECKING:
    from estimators import competing_risks, cox, current_status
    from estimators.common.interval import Interval
    from estimators.steps import StepFunction

__all__ = [
    "DataWarning",
    "EstimationError",
    "InputError",
    "Interval",
    "StepFunction",
    "competing_risks",
    "cox",
    "current_status",
]

__getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "Interval": "estimators.common.interval:Interval",
        "StepFunction": "estimators.steps:StepFunction",
        "competing_risks": "estimators.competing_risks",
        "cox": "estimators.cox",
        "current_status": "estimators.current_status",
    },
)
