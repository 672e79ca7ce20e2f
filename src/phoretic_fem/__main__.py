"""Run the command line, as `python -m phoretic_fem`."""

import sys

from phoretic_fem.cli import main

sys.exit(main())
