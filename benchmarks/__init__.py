"""Every figure of docs/benchmarks.md. Run `python -m benchmarks` from the project's root."""

import sys
from pathlib import Path

# The tests' maps, plants and node probe serve here too.
sys.path.append(str(Path(__file__).resolve().parents[1] / 'test'))
