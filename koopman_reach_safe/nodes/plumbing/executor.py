"""An executor for a node that wakes a hundred times a second.

rclpy's own builds a wait set of about a hundred entities twice for each event, which costs more
than a drive does. This one calls timers, subscriptions and guard conditions itself, and leaves
services and QoS events to rclpy's, when there are any.
"""

import time
from collections.abc import Callable
from contextlib import suppress
from inspect import signature
from typing import Any

from rclpy.exceptions import InvalidHandle
from rclpy.executors import SingleThreadedExecutor, TimeoutException
from rclpy.guard_condition import GuardCondition
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.subscription import Subscription
from rclpy.timer import Timer

# In s. How often rclpy's executor looks for QoS events, which only warn.
_CHORES_PERIOD = 1.0
# In s. Nothing that can wait begins this soon before a step, unless it has waited so long.
_NEAR, _LONGEST_DELAY = 0.003, 0.015
_KINDS = 'timer', 'subscription', 'guard_condition', 'service'

_Work = Callable[[], None]


def _has_fired(timer: Any) -> bool:
    with suppress(InvalidHandle), timer.handle:
        if timer.handle.is_timer_ready():  # another callback may have reset it
            timer.handle.call_timer()
            return True
    return False


def _reader_of(topic: Any) -> _Work:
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

    def __init__(self, node: Any, guard: Any) -> None:
        topics, timers = list(node.subscriptions), list(node.timers)
        guards, services = list(node.guards), list(node.services)
        counts = len(topics), len(guards) + 1, len(timers), 0, len(services), 0
        self._set = waiting = rclpy_implementation.WaitSet(*counts, node.context.handle)
        self._gated = [x for x in topics if x.callback_group is not node.default_callback_group]
        self._additions = [
            *((waiting.add_subscription, x.handle) for x in topics if x not in self._gated),
            *((waiting.add_guard_condition, each.handle) for each in (*guards, guard)),
            *((waiting.add_timer, each.handle) for each in timers),
            *((waiting.add_service, each.handle) for each in services),
        ]
        self._timers = {each.handle.pointer: each for each in timers}
        self._readers = {each.handle.pointer: _reader_of(each) for each in topics}
        self._guarded = {each.handle.pointer: each.callback for each in guards}

    def wait(self, timeout: float, chores: _Work) -> tuple[list[Any], list[_Work], list[_Work]]:
        """Return the timers that are due, what reads each message that has come, and the rest."""
        waiting = self._set
        waiting.clear_entities()
        for add, handle in self._additions:
            add(handle)
        for topic in self._gated:
            if topic.callback_group.can_execute(topic):
                waiting.add_subscription(topic.handle)
        waiting.wait(round(1e9 * timeout))
        timers, topics, guards, services = map(waiting.get_ready_entities, _KINDS)
        other = [self._guarded.get(each, chores) for each in guards]
        if services:
            other.append(chores)
        return [self._timers[x] for x in timers], [self._readers[x] for x in topics], other


class LeanExecutor(SingleThreadedExecutor):  # type: ignore[misc]
    """Serves one node, whose callbacks are plain functions.

    The node has a `step_timer`. That goes first, and all but messages waits for it if it is near.
    """

    def __init__(self, context: Any = None) -> None:
        super().__init__(context=context)
        self._waiting: _Waiting | None = None
        self._put_off: dict[_Work, None] = {}
        self._chores_due = self._put_off_at = 0.0

    def can_execute(self, entity: Any) -> bool:
        """Tell rclpy's executor what is left to it."""
        is_ours = isinstance(entity, Subscription | Timer | GuardCondition)
        return not is_ours and super().can_execute(entity)

    def wake(self) -> None:
        """Look at the node's entities again."""
        self._waiting = None
        super().wake()

    def spin_once(self, timeout_sec: float) -> None:
        """Wait for events, and handle them."""
        (node,) = self.get_nodes()
        waiting = self._waiting = self._waiting or _Waiting(node, self._guard)
        step, put_off = node.step_timer, self._put_off
        timeout = _NEAR if put_off else timeout_sec
        timers, readers, other = waiting.wait(timeout, self._do_chores)
        if step in timers and _has_fired(step):
            step.callback()
        for read in readers:
            read()
        other += [each.callback for each in timers if each is not step and _has_fired(each)]
        if time.monotonic() > self._chores_due:
            other.append(self._do_chores)
        if not put_off:
            self._put_off_at = time.monotonic()
        put_off.update(dict.fromkeys(other))
        # Time may stand just before a step, or the steps may follow each other that closely.
        is_overdue = time.monotonic() > self._put_off_at + _LONGEST_DELAY
        while put_off and (is_overdue or 1e-9 * step.time_until_next_call() > _NEAR):
            work = next(iter(put_off))
            del put_off[work]
            work()

    def _do_chores(self) -> None:
        """Run one round of rclpy's executor, and come back for another if that finished a task."""
        self._chores_due, has_worked = time.monotonic() + _CHORES_PERIOD, False
        with suppress(TimeoutException):
            while True:
                handler = self.wait_for_ready_callbacks(timeout_sec=0)[0]
                handler()
                has_worked |= handler.done()
                if error := handler.exception():
                    raise error
        if has_worked:  # it may have begun another, whose call to wake us the round has used up
            self._guard.trigger()
