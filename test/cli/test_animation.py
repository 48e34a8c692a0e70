"""The GIF that `demo` saves of a drive among people."""

import io

import numpy as np
from PIL import Image

from koopman_reach_safe.report.animation import Moment, drive_animation
from koopman_reach_safe.simulation.clutter import Clutter


def test_it_shows_the_drive_in_real_time_from_when_the_robot_sets_off(room_policy):
    def moment(time):
        people = np.array([[2.0, 3 - time / 2]])[: int(time < 2.5)]
        ahead = np.stack([people, people - (0, 1)], axis=1)
        return Moment(time, [1 + max(time - 1, 0), 1.0, 0.0], people, ahead)

    moments = [moment(tick / 20) for tick in range(60)]
    film = Image.open(io.BytesIO(drive_animation(room_policy, moments, Clutter())))
    assert (film.n_frames, film.info['duration']) == (20, 100)
    purple = []
    for frame in (0, 19):
        film.seek(frame)
        purple.append((abs(np.array(film.convert('RGB')) - (94, 60, 153)).max(axis=2) < 20).sum())
    assert purple[0] > 100 > purple[1]
