"""Driving by lidar in MuJoCo, with the learner in the loop and its time on the clock."""

import sys
from collections import Counter
from functools import cache

import numpy as np
from support import barn, crowds, habits, robots
from support.sighted import replanner

from benchmarks.common import header, on_both_cores, public_map, row
from koopman_reach_safe.control.command import DENSITY, GUARD

BUILDS = 10
# Lower seeds have served to find faults, and so are no fair trial.
FIRST_SEED = 3000
# In s. A little more than a solve on the depot takes, and fixed so that each drive repeats.
SOLVE_TIME = 0.3


def _law_share(modes):
    total = sum(modes, Counter())
    return f'{total[DENSITY] / (total[DENSITY] + total[GUARD]):.0%}'


@cache
def barn_model():
    return robots.learn(barn.jackal())


def barn_run(world):
    run, going = barn.drive(replanner(barn_model(), **barn.SETTINGS), barn.jackal(), world)
    return run, going.solves, going.steps, going.modes


def barn_worlds():
    """All 250 worlds of BARN, two at a time."""
    barn_model()
    results = on_both_cores(barn_run, list(barn.optimal_times()))
    header(
        *('Worlds', 'Score', 'Reached', 'Collided', 'Least clearance (m)', 'Median time'),
        *('ρ̄/ρ alone', 'Median solve', 'Step and scan: median, 99th percentile'),
    )
    official = [each for each in results if each[0].world in barn.official_worlds()]
    for name, chosen in (('The official 50', official), ('All 250', results)):
        runs, solves, steps, modes = zip(*chosen, strict=True)
        outcomes = Counter(run.outcome for run in runs)
        row(
            name,
            f'{np.mean([run.score for run in runs]):.3f}',
            f'{outcomes["reached"]} of {len(runs)}',
            outcomes['collided'],
            f'{min(run.clearance for run in runs):.3f}',
            f'{np.median([run.seconds for run in runs]):.1f} s',
            _law_share(modes),
            f'{np.median(np.concatenate(solves)):.2f} s',
            '{:.1f}, {:.1f} ms'.format(*1e3 * np.percentile(np.concatenate(steps), [50, 99])),
        )
    print('\nBelow 0.5:', *(f'{r.world}: {r.score:.3f};' for r, *_ in results if r.score < 0.4995))


@cache
def _build(number):
    random = np.random.default_rng([13, number])
    robot = robots.skid_steer(random, ('jackal_like', 'husky_like')[number % 2])
    learner = replanner(robots.learn(robot, number), robot_radius=robot.radius)
    return learner, robot, crowds.Site(public_map('depot'), learner.config)


def _crowd_run(seed):
    outcome, going = crowds.drive(*_build(seed % BUILDS), seed, solve_time=SOLVE_TIME)
    faults = sum(each.is_the_robots_fault for each in outcome.contacts)
    print(f'{seed}: {outcome.end}, {outcome.seconds:.0f} s, {faults} faults', file=sys.stderr)
    return seed, outcome, going.modes


def walkers(count=1000):
    """1,000 drives on the depot by ten round skid-steer robots, among boxes and walkers."""
    seeds = sorted(range(FIRST_SEED, FIRST_SEED + count), key=lambda seed: seed % BUILDS)
    results = on_both_cores(_crowd_run, seeds, max(count // 200, 1))
    _, outcomes, modes = zip(*results, strict=True)
    ends = Counter(outcome.end for outcome in outcomes)
    contacts = sorted((seed, *each) for seed, done, _ in results for each in done.contacts)
    faults = sum(each.is_the_robots_fault for done in outcomes for each in done.contacts)
    header('Arrived', 'Contacts', 'Its fault', 'Median time', 'Solves', 'ρ̄/ρ alone', 'Other ends')
    row(
        f'{ends.pop("reached", 0):,} of {count:,}',
        len(contacts),
        faults,
        f'{np.median([outcome.seconds for outcome in outcomes]):.0f} s',
        f'{np.mean([outcome.solves for outcome in outcomes]):.1f}',
        _law_share(modes),
        '; '.join(f'{seed} {done.end}' for seed, done, _ in results if done.end != 'reached'),
    )
    print(f'\nseed,{",".join(crowds.Contact._fields)}')
    for contact in contacts:
        print(*(f'{x:.3f}' if isinstance(x, float) else x for x in contact), sep=',')


def _habit_run(job):
    return habits.drive(*job)[0]


def drivers(count=100):
    """100 drives at unmapped obstacles for each habit of a lidar's driver, and each shape."""
    header(
        'Driver', 'Robot', 'Arrived', 'Contacts', 'Least clearance (m)', 'Time', 'Worst', 'Solves'
    )
    for shape in habits.SHAPES:
        habits.drive('clean', shape, 0)  # so that the workers inherit the model
        clean = None
        for habit in habits.HABITS:
            jobs = [(habit, shape, seed) for seed in range(FIRST_SEED, FIRST_SEED + count)]
            arrived, seconds, clearances, solves = np.array(on_both_cores(_habit_run, jobs)).T
            clean = seconds if clean is None else clean
            row(
                *(habit, shape, f'{arrived.sum():.0f}', np.count_nonzero(clearances <= 0)),
                f'{clearances.min():.3f}',
                f'{seconds.mean():.1f} s, {seconds.mean() / clean.mean():.2f}×',
                f'{seconds.max():.1f} s',
                f'{solves.mean():.1f}',
            )


PARTS = barn_worlds, walkers, drivers
