"""Where the shipped configs and templates are: inside the wheel, or beside the package in a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).parent
_ROOT = _PACKAGE / "_data" if (_PACKAGE / "_data").is_dir() else _PACKAGE.parent

CONF = _ROOT / "conf"
SLURM = _ROOT / "slurm"
#: What `covsim init` copies: a project in Python, and one in R.
STARTERS = _ROOT / "starter"


def examples() -> list[Path]:
    """Small simulated data files, one per kind of data."""
    return sorted((_PACKAGE / "examples").glob("*.csv"))
