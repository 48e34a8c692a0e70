"""A drive by lidar with the learner in the loop, whose real times are charged to the clock."""

import time
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import shapely

from koopman_reach_safe import Policy, ReachSafeError
from koopman_reach_safe.control.pilot import Pilot
from koopman_reach_safe.geometry.frames import level_transform
from koopman_reach_safe.lp.layout import complete_config
from koopman_reach_safe.lp.planner import Planner
from koopman_reach_safe.parameters.loading import load_config
from koopman_reach_safe.replanning.replanner import Replanner, Task
from koopman_reach_safe.sensing.observation import Hull
from koopman_reach_safe.sensing.obstacle_layer import ObstacleLayer
from koopman_reach_safe.sensing.scanner import Poses, Scanner
from koopman_reach_safe.sensing.snapshot import ObstacleSnapshot
from koopman_reach_safe.simulation.lidar import Lidar
from koopman_reach_safe.simulation.plant import Plant
from koopman_reach_safe.world.world import World

PERIOD = 0.05
LIDAR = Lidar(1.5 * np.pi)


def replanner(model, **parameters):
    return Replanner(Planner(model, complete_config(load_config(**parameters), model, parameters)))


@dataclass
class Sighted:
    """A drive so far. With `solve_time`, that is charged in place of real times, and it repeats."""

    learner: Replanner
    task: Task
    plant: Plant
    clutter: object
    lidar: Lidar = LIDAR
    solve_time: float | None = None
    seed: int = 0
    habit: object = None
    pilot: Pilot | None = None
    mode: str = ''
    arrived: bool = False
    modes: Counter = field(default_factory=Counter)
    solves: list = field(default_factory=list)
    steps: list = field(default_factory=list)
    path: list = field(default_factory=list)

    def __post_init__(self):
        config = self.learner.config
        self.world = world = World(config, 3, self.task.map)
        self.layer = ObstacleLayer(Hull(world.outline, world.radius, config.robot_height))
        self.layer.known = world
        self._mount = level_transform(self.lidar.mount)
        self._mount[2, 3] = self.lidar.height
        self._random, self._ticks = np.random.default_rng(self.seed), 0
        self._solved, self._ready_at, self._last, self._snapshot = None, 0.0, None, None
        self._truth, self._odometry, self.scanner = Poses(), Poses(), Scanner('scan', self._mount)

    def body(self):
        """Return the robot's true shape, and a radius by which that is grown."""
        outline, pose = self.world.outline, self.plant.state
        shape = shapely.Polygon(outline.placed(pose)) if outline else shapely.Point(pose[:2])
        return shape, self.world.radius

    def gaps(self):
        """Return the true distance to each ball, each walker and each box, by Shapely."""
        (shape, radius), balls = self.body(), self.clutter.balls
        to_balls = shapely.distance(shape, shapely.points(balls[:, :2])) - balls[:, 2]
        return (
            np.append(to_balls, shapely.distance(shape, shapely.box(*self.clutter.boxes.T)))
            - radius
        )

    def _learn(self, now):
        if now >= self._ready_at and self._solved:
            policy, self._solved = self._solved, None
            self.pilot = self.pilot or Pilot(policy, {})
            self.pilot.follow(policy)
            self.pilot.world = self.world
        if now < self._ready_at or not self._snapshot:
            return
        started, snapshot, self._snapshot = time.perf_counter(), self._snapshot, None
        try:
            sent = (
                snapshot.thinned()
                if self.solve_time
                else ObstacleSnapshot.from_bytes(snapshot.to_bytes())
            )
            policy = self.learner.solve(self.task, sent)
        except ReachSafeError as error:
            self.modes[str(error)] += 1
            return
        is_new, self._last = policy is not self._last, policy
        if is_new:
            self._solved = policy if self.solve_time else Policy.load(policy.to_bytes())
            self.solves.append(time.perf_counter() - started)
        self._ready_at = now + (
            is_new * self.solve_time if self.solve_time else time.perf_counter() - started
        )

    def _scan(self, now):
        """Return a scan and its stamp, once there are poses for all of it."""
        world, habit = (self.task.map, self.clutter), self.habit
        if not habit:
            return self.lidar.scan(self.plant.state, *world, self._random), now
        if now >= habit.late + habit.sweep_time:
            return habit.scan(self.lidar, now, self._truth.at, world, self._random)
        return None

    def step(self, measured=None):
        """Let one period pass, or more if the step takes longer."""
        plant, now = self.plant, self.plant.time
        measured, scan = measured or plant.measure(), None
        self._truth.add(now, plant.state)
        self._odometry.add(now, measured)
        if self._ticks % round(self.lidar.period / PERIOD) == 0:
            scan = self._scan(now)
        started, self._ticks = time.perf_counter(), self._ticks + 1
        if scan:
            self.scanner.feed(self.layer, self._odometry, scan[1], scan[0])
            self._snapshot = self.layer.snapshot('map')
        u = [0.0, 0.0]
        if self.pilot:
            self.layer.noise = self.pilot.noise
            self.pilot.view = self.layer.view()
            command = self.pilot.step(now, measured, now)
            u, self.mode, self.arrived = command.u.tolist(), command.mode, command.arrived
            self.layer.note_mode(self.mode)
            self.modes[self.mode] += 1
        self.steps.append(took := time.perf_counter() - started)
        took = 0.0 if self.solve_time else took
        self._learn(now + took)
        plant.run(took)
        plant.send(u)
        plant.run(PERIOD - took % PERIOD)
        self.from_people = self.clutter.walk(plant.time - now, self.world, plant.state)
        self.path.append((plant.time, *plant.state, *u))
