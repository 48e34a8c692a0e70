"""Progress bars for long work."""

from __future__ import annotations

from typing import NoReturn

from tqdm import tqdm


def progress_bar(description: str, total: float | None, unit: str) -> tqdm[NoReturn]:
    """Return a bar on standard error that shows only on a terminal, and only after a moment."""
    return tqdm(
        desc=description,
        total=total,
        unit=f' {unit}',
        unit_scale=True,
        disable=None,
        leave=False,
        delay=0.3,
    )
