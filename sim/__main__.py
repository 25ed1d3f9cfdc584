"""`python -m sim` runs the `covsim` command. Batch scripts start it in this way."""

import sys

from sim.cli.main import main

sys.exit(main())
