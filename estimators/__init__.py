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
    from estimators.general_bootstrap.means import of_means
    from estimators.general_bootstrap.procedure import bootstrap
    from estimators.steps import StepFunction

__all__ = [
    "DataWarning",
    "EstimationError",
    "InputError",
    "Interval",
    "StepFunction",
    "bootstrap",
    "competing_risks",
    "cox",
    "current_status",
    "of_means",
]

__getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "Interval": "estimators.common.interval:Interval",
        "StepFunction": "estimators.steps:StepFunction",
        "bootstrap": "estimators.general_bootstrap.procedure:bootstrap",
        "of_means": "estimators.general_bootstrap.means:of_means",
        "competing_risks": "estimators.competing_risks",
        "cox": "estimators.cox",
        "current_status": "estimators.current_status",
    },
)
