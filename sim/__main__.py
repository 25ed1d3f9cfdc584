"""`python -m sim` is the `covsim` command; batch scripts start it so."""

import sys

from sim.cli.main import main

sys.exit(main())
