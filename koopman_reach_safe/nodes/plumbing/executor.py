"""An executor for a node that wakes a hundred times a second.

rclpy's own builds a wait set of about a hundred entities twice for each event, which costs more
than a drive does. This one calls timers, subscriptions and guard conditions itself, and leaves
services, actions and QoS events to rclpy's, when there are any.
"""

import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from inspect import signature
from typing import Any

from rclpy.exceptions import InvalidHandle
from rclpy.executors import SingleThreadedExecutor, TimeoutException
from rclpy.guard_condition import GuardCondition
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.subscription import Subscription
from rclpy.timer import Timer
from rclpy.waitable import NumberOfEntities

# In s. How often rclpy's executor looks for QoS events, which only warn.
_CHORES_PERIOD = 1.0
# In the order in which rclpy serves them.
_KINDS = 'timer', 'subscription', 'guard_condition', 'service'


def _run_timer(timer: Any) -> None:
    is_due = False
    with suppress(InvalidHandle), timer.handle:
        if is_due := timer.handle.is_timer_ready():  # another callback may have reset it
            timer.handle.call_timer()
    if is_due:
        timer.callback()


def _reader_of(topic: Any) -> Callable[[], None]:
    parameters = signature(topic.callback).parameters.values()
    count = sum(each.default is each.empty for each in parameters)  # the second is the info

    def read() -> None:
        taken = None
        with suppress(InvalidHandle), topic.handle:  # another callback may have destroyed it
            taken = topic.handle.take_message(topic.msg_type, topic.raw)
        if taken:
            topic.callback(*taken[:count])

    return read


class _Waiting:
    """A wait set that lasts as long as the node's entities stay the same."""

    def __init__(self, node: Any, guard: Any, chores: Callable[[], None]) -> None:
        topics = [each for each in node.subscriptions if each.callback_group.can_execute(each)]
        timers, guards, services = list(node.timers), list(node.guards), list(node.services)
        self._chores = chores
        self._servers = [each for each in node.waitables if each.get_num_entities().num_services]
        count = NumberOfEntities(len(topics), len(guards) + 1, len(timers), 0, len(services))
        for server in self._servers:
            count += server.get_num_entities()
        self._set = waiting = rclpy_implementation.WaitSet(
            count.num_subscriptions,
            count.num_guard_conditions,
            count.num_timers,
            count.num_clients,
            count.num_services,
            count.num_events,
            node.context.handle,
        )
        self._additions = [
            *((waiting.add_subscription, each.handle) for each in topics),
            *((waiting.add_guard_condition, each.handle) for each in (*guards, guard)),
            *((waiting.add_timer, each.handle) for each in timers),
            *((waiting.add_service, each.handle) for each in services),
            *((each.add_to_wait_set, waiting) for each in self._servers),
        ]
        self._work = {
            **{each.handle.pointer: partial(_run_timer, each) for each in timers},
            **{each.handle.pointer: _reader_of(each) for each in topics},
            **{each.handle.pointer: each.callback for each in guards},
        }

    def wait(self, timeout: float) -> list[Callable[[], None]]:
        """Return the work that is due."""
        waiting = self._set
        waiting.clear_entities()
        for add, handle in self._additions:
            add(handle)
        waiting.wait(round(1e9 * timeout))
        ready = [each for kind in _KINDS for each in waiting.get_ready_entities(kind)]
        due = [self._work[each] for each in ready if each in self._work]
        has_chores = len(due) < len(ready) or any(each.is_ready(waiting) for each in self._servers)
        return [*due, self._chores] if has_chores else due


class LeanExecutor(SingleThreadedExecutor):  # type: ignore[misc]
    """Serves one node, whose callbacks are plain functions.

    The node calls `wake` whenever an entity comes or goes. So must a callback group that changes.
    """

    _waiting: _Waiting | None = None
    _chores_due = 0.0

    def can_execute(self, entity: Any) -> bool:
        """Tell rclpy's executor what is left to it."""
        is_ours = isinstance(entity, Subscription | Timer | GuardCondition)
        return not is_ours and super().can_execute(entity)

    def wake(self) -> None:
        """Look at the node's entities again."""
        self._waiting = None
        super().wake()

    def spin_once(self, timeout_sec: float) -> None:
        """Wait for events, and handle all that have come."""
        waiting = self._waiting
        if not waiting:
            self._waiting = waiting = _Waiting(self.get_nodes()[0], self._guard, self._do_chores)
        for work in waiting.wait(timeout_sec):
            work()
        if time.monotonic() > self._chores_due:
            self._do_chores()

    def _do_chores(self) -> None:
        """Run one round of rclpy's executor. If that does anything, it wakes us for another."""
        self._chores_due = time.monotonic() + _CHORES_PERIOD
        with suppress(TimeoutException):
            while True:
                handler = self.wait_for_ready_callbacks(timeout_sec=0)[0]
                handler()
                if error := handler.exception():
                    raise error
