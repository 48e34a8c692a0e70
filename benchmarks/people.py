"""Among people: recorded ones, those who react, CrowdNav's, real scans, and the real nodes."""

import math
import time
from collections import Counter
from functools import cache
from unittest.mock import patch

import numpy as np
from support import crowd_nav, people, real_scans
from support.problems import SHARED_DATA

from benchmarks.common import header, on_both_cores, row
from koopman_reach_safe.control.command import DENSITY, GUARD
from koopman_reach_safe.control.pilot import STEERINGS
from koopman_reach_safe.control.planar.prediction import MAY_SET_OFF, expected_error
from koopman_reach_safe.sensing.scanner import Scanner
from koopman_reach_safe.simulation.orca import ReactingCrowd

TRIPS = 200


def _trip(job):
    name, scene, number, reacts = job
    trip = people.trip(scene, number)
    crowd = ReactingCrowd(trip.others, complex(*trip.start[:2]), 0.3) if reacts else None
    outcome, going = people.drive(name, trip, crowd)
    return outcome, going.modes, trip.seconds


@cache
def _trips(name, scene, count=TRIPS, reacts=False):
    _trip((name, scene, 0, reacts))  # so that the workers inherit the model and the kernels
    return on_both_cores(_trip, [(name, scene, number, reacts) for number in range(count)])


def _replay(name, count=TRIPS, reacts=False):
    header(
        *('Robot', 'Scene', 'Arrived untouched', 'Did not arrive', 'Contacts', 'Driving at them'),
        *('Median time', "The person's", 'Median least gap', 'ρ̄/ρ alone'),
    )
    for scene in people.SCENES:
        outcomes, modes, persons = zip(*_trips(name, scene, count, reacts), strict=True)
        contacts, modes = [x for each in outcomes for x in each.contacts], sum(modes, Counter())
        clean, seconds = sum(x.is_untouched for x in outcomes), [x.seconds for x in outcomes]
        row(
            *(f'`{name}`', f'`{scene}`', f'{clean} of {count}, {clean / count:.1%}'),
            *(sum(not x.arrived for x in outcomes), len(contacts)),
            sum(contact.closing > 0.1 for contact in contacts),
            *(f'{np.median(each):.1f} s' for each in (seconds, persons)),
            f'{np.median([each.gap for each in outcomes]):.2f} m',
            f'{modes[DENSITY] / (modes[DENSITY] + modes[GUARD]):.0%}',
        )
    print(f'\nrobot,scene,trip,{",".join(people.Contact._fields)}')
    for scene in people.SCENES:
        for number, (outcome, *_) in enumerate(_trips(name, scene, count, reacts)):
            for contact in outcome.contacts:
                print(name, scene, number, *(f'{x:.2f}' for x in contact), sep=',')


def jackal():
    """The replay trial, for a disc."""
    _replay('jackal_like')


def husky():
    """The replay trial, for a footprint."""
    _replay('husky_like', 50)


def car():
    """The replay trial, for a car."""
    _replay('car_like', 50)


def reacting():
    """The same trips, among people who make way by ORCA."""
    _replay('jackal_like', 30, reacts=True)


def peers(count=100):
    """100 of the Jackal's trips a scene, until it is 0.5 m from the goal, beside ORCA and MPPI."""
    from benchmarks.crowd_peers import Mppi, Orca  # they need the extra 'benchmarks'

    header('Scene', 'Controller', 'Trips with a contact', 'Never got there', 'Median time', 'Mean')
    for scene in people.SCENES:
        results = {'This': _trips('jackal_like', scene, TRIPS, False)[:count]}
        for name, peer in (('ORCA', Orca), ('MPPI', Mppi)):
            with patch.dict(STEERINGS, planar=peer):
                results[name] = _trips.__wrapped__('jackal_like', scene, count)
        for name, trips in results.items():
            times = np.array([outcome.travel for outcome, *_ in trips])
            touched = sum(any(x.time <= each.travel for x in each.contacts) for each, *_ in trips)
            averages = np.median(times), times.clip(max=people.TIME_LIMIT).mean()
            lost = np.isinf(times).sum()
            row(f'`{scene}`', name, touched, lost, *(f'{x:.1f} s' for x in averages))


def _crowd_nav_run(job):
    return crowd_nav.run(*job)


def crowdnav():
    """500 runs in CrowdNav's setting."""
    header('Controller', 'Success', 'Collision', 'Timeout', 'Mean time of a success')
    for name, controller in (('This', crowd_nav.ours), ('ORCA', crowd_nav.orca)):
        crowd_nav.run(controller, 0)
        runs = on_both_cores(_crowd_nav_run, [(controller, seed) for seed in range(500)])
        ends = Counter(end for end, _ in runs)
        shares = (f'{ends[end] / len(runs):.1%}' for end in ('success', 'collision', 'timeout'))
        row(name, *shares, f'{np.mean([t for end, t in runs if end == "success"]):.1f} s')


def prediction(ahead=3):
    """The error of constant velocity after 1.2 s, beside what the safety filter expects."""
    header('Scene', 'Measured: median, 95th percentile', 'Expected')
    for scene in people.SCENES:
        rows, errors, speeds = people.recording(scene), [], []
        for person in np.unique(rows[:, 1]):
            way = rows[rows[:, 1] == person, 2:] @ [1, 1j]
            steps = np.diff(way)[:-ahead]
            errors += abs(way[1:-ahead] + ahead * steps - way[1 + ahead :]).tolist()
            speeds += (abs(steps) / 0.4).clip(MAY_SET_OFF).tolist()
        drawn = np.random.default_rng(0).exponential(expected_error(np.array(speeds), 0.4 * ahead))
        both = (np.percentile(each, [50, 95]) for each in (errors, drawn))
        row(f'`{scene}`', *('{:.2f}, {:.2f} m'.format(*each) for each in both))


def scans():
    """False movers in a lab, and people who walk past a standing scanner."""
    shown, held = real_scans.false_movers(SHARED_DATA / 'bags' / 'tb3_mcap_stamped')
    print(f'{shown.sum()} of {len(shown)} scans have a false mover, and {held.sum()} a stop.')
    shares = real_scans.tracked_shares(*real_scans.read(SHARED_DATA / 'legs' / 'walkers.bag'))
    for name, tracked in zip(('running', 'just started'), shares, strict=True):
        print(f'With the tracker {name}: {tracked.mean():.1%} of {len(tracked):,} have a track.')


def timing():
    """A scan, the tracker and a step together, in `students03`, one trip at a time."""
    feed, took, rows = Scanner.feed, [], []

    class Timed(people.Sighted):
        def step(self):
            took.clear()
            super().step()
            offsets = (self.clutter.people - complex(*self.plant.state[:2])) * np.exp(
                -1j * self.plant.state[2]
            )
            in_view = (abs(np.angle(offsets)) < people.LIDAR.span / 2) & (abs(offsets) < 10)
            if took and self.pilot:
                rows.append((in_view.sum(), took[0], self.steps[-1]))

    def timed(*arguments):
        started = time.perf_counter()
        feed(*arguments)
        took.append(time.perf_counter() - started)

    header('Robot', 'Scans with 35 or more people in view', 'Mean', 'Of that, the scan', '99th')
    for name in people.SHAPES:
        people.drive(name, people.trip('zara01', 0))
        rows.clear()
        trips = (people.trip('students03', number) for number in range(TRIPS))
        fullest = sorted(trips, key=lambda trip: -np.count_nonzero(trip.others[:, 0] < 8))[:6]
        with patch.object(Scanner, 'feed', timed):
            for trip in fullest:
                people.drive(name, trip, driver=Timed)
        counts, scans, both = np.array([each for each in rows if each[0] >= 35]).T
        figures = both.mean(), scans.mean(), np.percentile(both, 99)
        crowded = f'{len(counts)}, with {counts.mean():.0f} on average'
        row(f'`{name}`', crowded, *(f'{1e3 * each:.1f} ms' for each in figures))


def _by_nodes(trip):
    from support import checks

    from benchmarks.sensor_nodes import probe_with

    robot, learner = people.equipped('jackal_like')
    plant = {'sim_dynamics': 'jackal_like', 'sim_delay': robot.plant.delay}
    with probe_with(learner.model) as (probe, model):
        rows = np.vstack([trip.others, (0, -1, 1e3, 1e3)])  # so that it starts at 0
        crowd = model.with_name('crowd.csv')
        np.savetxt(crowd, rows, '%.3f', ',', header='t,id,x,y', comments='')
        scene = {'sim_start': list(trip.start), 'sim_crowd': crowd, 'sim_noise': robot.plant.noise}
        told = {'unknown_cells': 'free', 'map_frame': 'odom', 'robot_radius': robot.radius}
        probe.start('simulator_node', **plant, **scene, sim_lidar=people.LIDAR.span, **told)
        probe.start('learner_node', model=model, map_wait=0.0, **told)
        probe.start('controller_node', use_sim_time=True, **told)
        return checks.trip_among_people(probe, trip.goal, robot.radius, people.TIME_LIMIT)


def nodes():
    """Twenty of the Jackal's trips through the three nodes in real time, and without them."""
    header('Scene', 'Trips', 'Untouched: nodes, one process', 'Median time: nodes, one process')
    for scene, count in zip(people.SCENES, (6, 6, 8), strict=True):
        real = [_by_nodes(people.trip(scene, number)) for number in range(count)]
        plain = [outcome for outcome, *_ in _trips('jackal_like', scene, count)]
        clean = sum(math.isfinite(seconds) and gap > 0 for seconds, gap in real)
        times = np.median([x for x, _ in real]), np.median([x.seconds for x in plain])
        untouched = f'{clean}, {sum(each.is_untouched for each in plain)}'
        row(f'`{scene}`', count, untouched, '{:.1f}, {:.1f} s'.format(*times))


PARTS = jackal, peers, husky, car, reacting, crowdnav, prediction, scans, timing, nodes
