"""Tracks at constant velocity, each with a Kalman filter whose two axes share one covariance."""

import numpy as np

from koopman_reach_safe.numerics.arrays import Floats, Places

# In m²/s³. The spectral density of a walker's acceleration.
_AGILITY = 0.25
# In m/s. The standard deviation of a new track's velocity.
_ANY_SPEED = 1.5
# In s. Before any clock's start.
_LONG_AGO = 1e12
TRACK = np.dtype(
    [
        ('place', complex),
        ('velocity', complex),
        ('course', complex),  # its direction when it last walked
        ('to_middle', complex),  # from the place, which is on the near side
        ('measured', complex),  # the last place from the sensor that counts its strides
        ('trail', complex),  # it lags behind the place
        ('place_variance', float),
        ('covariance', float),
        ('velocity_variance', float),
        ('radius', float),
        ('height', float),
        ('measured_at', float),
        ('measured_by', np.int64),
        ('seen_at', float),
        ('missed', float),  # for how many s beams have since passed through the place
        ('moved_at', float),
        ('pause', float),  # for how many s after that it counts as a mover
        ('evidence', float),  # a fading count of the observations that showed motion
        ('strides', np.int64),  # in how many in a row it has kept its course and its size
        ('size', np.int64),  # its hits in the last
        ('number', np.int64),
    ]
)


def new_tracks(places: Places, first_number: int) -> np.ndarray:
    """Return tracks that have yet to be corrected for the first time."""
    tracks = np.zeros(len(places), TRACK)
    tracks['place'] = tracks['trail'] = tracks['measured'] = places
    tracks['place_variance'], tracks['velocity_variance'] = 1.0, _ANY_SPEED**2
    tracks['moved_at'] = tracks['measured_at'] = -_LONG_AGO
    tracks['number'] = first_number + np.arange(len(places))
    return tracks


def predict(tracks: np.ndarray, period: float) -> None:
    """Move tracks on by some seconds."""
    spread, noise = tracks['velocity_variance'], _AGILITY * period
    tracks['place'] += period * tracks['velocity']
    tracks['place_variance'] += period * (2 * tracks['covariance'] + period * (spread + noise / 3))
    tracks['covariance'] += period * (spread + noise / 2)
    tracks['velocity_variance'] += noise


def correct(tracks: np.ndarray, places: Places, variances: Floats) -> None:
    """Take in a measured place for each track. An infinite variance stands for none."""
    own, shared, surprise = tracks['place_variance'], tracks['covariance'], places - tracks['place']
    place_gain, velocity_gain = own / (own + variances), shared / (own + variances)
    tracks['place'] += place_gain * surprise
    tracks['velocity'] += velocity_gain * surprise
    tracks['velocity_variance'] -= velocity_gain * shared
    tracks['covariance'] *= 1 - place_gain
    tracks['place_variance'] *= 1 - place_gain
