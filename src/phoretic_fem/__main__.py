import sys

from phoretic_fem.cli import main

sys.exit(main())
