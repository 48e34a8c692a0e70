"""The command line, as `python -m koopman_reach_safe`."""

import sys

from koopman_reach_safe.cli.main import main

sys.exit(main())
