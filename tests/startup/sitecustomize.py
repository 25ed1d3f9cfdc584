"""Python runs this in every process that a test starts. It makes covsim's use of anything deprecated an error.

`filterwarnings` in pyproject.toml does the same for the tests' own process.
"""

import warnings

for category in (DeprecationWarning, PendingDeprecationWarning, FutureWarning):
    warnings.filterwarnings("error", category=category, module=r"(sim|estimators)(\.|$)")
