"""Where the files that come with the package are, in a checkout or an installation."""

import sys
from pathlib import Path

from koopman_reach_safe.errors.base import ReachSafeError


def _shared_folder() -> Path | None:
    package = Path(__file__).resolve().parents[1]
    installed = (prefix / 'share' / package.name for prefix in (*package.parents, Path(sys.prefix)))
    for folder in (package.parent, *installed):
        if (folder / 'config' / 'diff_drive.yaml').is_file():
            return folder
    return None


def scenario_folder() -> Path:
    """Return the folder of the scenario files."""
    if folder := _shared_folder():
        return folder / 'config'
    raise ReachSafeError('The scenario files are not installed. Install the package again.')


def manual_page(name: str) -> str:
    """Return the path of a page of the manual, for a message to cite."""
    folder = _shared_folder()
    return str(folder / 'docs' / f'{name}.md') if folder else f"The manual's page on {name}"
