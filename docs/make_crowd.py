"""Write config/crowd.csv: made-up pedestrians who cross a square, and avoid each other by ORCA."""

from pathlib import Path

import numpy as np

from koopman_reach_safe.simulation.orca import ReactingCrowd

SECONDS, STEP, COUNT, NOWHERE_NEAR = 40.0, 0.1, 34, 1e3 + 0j
# The time at which the recording starts, by when the square has filled.
BEGUN = 12.0


def straight_walks(random: np.random.Generator) -> np.ndarray:
    """Two in three cross the robot's way, and the others come along it."""
    rows = []
    for person in range(COUNT):
        ends = random.uniform(2.5, 12.5) + random.normal(0, 1.2, 2) + np.array([-6j, 6j])
        ends = ends[:: random.choice([-1, 1])]
        if person % 3 == 0:
            ends = np.array([13, -5]) + 1j * (random.uniform(-2, 2) + random.normal(0, 0.5, 2))
        first = SECONDS * (person + random.random()) / COUNT
        times = first, first + abs(ends[1] - ends[0]) / random.uniform(0.8, 1.3)
        rows += [(time, person, at.real, at.imag) for time, at in zip(times, ends, strict=True)]
    return np.array(rows)


if __name__ == '__main__':
    crowd = ReactingCrowd(straight_walks(np.random.default_rng(1)), NOWHERE_NEAR, 0.0)
    lines = ['t,id,x,y']
    for step in range(1, round(SECONDS / STEP) + 1):
        crowd.walk(STEP, NOWHERE_NEAR)
        if step % 4 == 0 and (time := step * STEP - BEGUN) >= 0:
            people = zip(crowd.numbers, crowd.places, strict=True)
            lines += [f'{time:.1f},{who},{at.real:.2f},{at.imag:.2f}' for who, at in people]
    (Path(__file__).parents[1] / 'config' / 'crowd.csv').write_text('\n'.join(lines) + '\n')
