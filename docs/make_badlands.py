"""Draw the terrain of the scenario `rover`: `python docs/make_badlands.py`."""

from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage

CELL, SHAPE, WHITE = 0.125, (160, 288), 5.0
FOLDER = Path(__file__).resolve().parents[1] / 'config' / 'maps'
ROCKS = 4 + 6j, 6.5 + 11.5j, 13 + 9j, 14.5 + 14j, 21 + 3j, 22 + 17.5j, 3 + 2.5j, 23.5 + 8.5j


def heights():
    """Return rows along y and columns along x, in m."""
    y, x = (np.indices(SHAPE) + 0.5) * CELL
    at = x + 1j * y
    rolling = ndimage.gaussian_filter(np.random.default_rng(3).normal(size=SHAPE), 11)
    bank = 0.3 * (x - 5.5 - 0.3 * (20 - y) + 0.7 * np.sin(y / 3)).clip(0, 3.2)
    ford = 1 - np.exp(-(((y - 6) / 2.6) ** 4))
    gully = -0.9 * ford * np.exp(-(((x - 18.5 - 1.3 * np.sin(y / 2.6)) / 0.8) ** 2))
    top = np.abs(at - (29.5 + 15j)) * (1 + 0.08 * np.sin(5 * np.angle(at - (29.5 + 15j))))
    ramp = 0.26 * (y - 5).clip(0, 7.3) - 0.8 * (np.abs(x - 30.5) - 1.6).clip(0)
    mesa = np.maximum((0.75 * (6.2 - top)).clip(0, 1.9), ramp * (y < 15))
    rocks = sum(0.45 * np.exp(-((np.abs(at - rock) / 0.45) ** 2)) for rock in ROCKS)
    ground = 0.07 * rolling / rolling.std() * (1 - mesa / 2.2) + bank + gully + mesa
    return 0.5 + ndimage.gaussian_filter(ground, 2) + rocks


if __name__ == '__main__':
    # Twelve of the sixteen bits resolve a millimetre, and keep the file small.
    greys = 16 * np.rint(heights()[::-1] / WHITE * (2**16 - 1) / 16)
    Image.fromarray(greys.astype(np.uint16)).save(FOLDER / 'badlands.png', optimize=True)
