"""Slow work off the node's thread, newest request first."""

import threading
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn, TypeVar

from rclpy.node import Node

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.nodes.plumbing.scheduling import give_way

_Result = TypeVar('_Result')


def reraise(error: BaseException) -> NoReturn:
    """End the node with an error."""
    raise error


class SupersededError(Exception):
    """Ends a job whose result nobody wants any more."""


class Handover:
    """Lets other threads have callbacks run in a node's."""

    def __init__(self, node: Node) -> None:
        self._callbacks: deque[Callable[[], Any]] = deque()
        self._wake, self._lock = node.create_guard_condition(self._call_back), threading.Lock()

    def call_soon(self, callback: Callable[[], Any]) -> None:
        """Have the node's thread run something."""
        self._callbacks.append(callback)
        with self._lock:
            if self._wake:
                self._wake.trigger()

    def fail(self, error: BaseException) -> None:
        """End the node with an error."""
        self.call_soon(partial(reraise, error))

    def close(self) -> None:
        """Wake the node no more."""
        with self._lock:
            self._wake = None

    def _call_back(self) -> None:
        while self._callbacks:
            self._callbacks.popleft()()


class Background:
    """Runs jobs in one thread, and their callbacks in the node's. Only the newest job waits."""

    def __init__(self, node: Node, gives_way: bool = False) -> None:
        self._changed, self._handover = threading.Condition(), Handover(node)
        self._waiting: Callable[[], None] | None = None
        self._busy, self.call_soon = False, self._handover.call_soon
        threading.Thread(target=self._work, args=[gives_way], daemon=True).start()

    def submit(
        self,
        job: Callable[[], _Result],
        done: Callable[[_Result], None] | None = None,
        refused: Callable[[ReachSafeError], None] = reraise,
    ) -> None:
        """Run a job next, in place of any that has not begun. A bug in it ends the node."""

        def attempt() -> None:
            try:
                result = job()
                if done:
                    self.call_soon(partial(done, result))
            except SupersededError:
                return
            except ReachSafeError as error:
                self.call_soon(partial(refused, error))
            except Exception as error:  # noqa: BLE001 (raised again in the node's thread)
                self._handover.fail(error)

        with self._changed:
            self._waiting = attempt
            self._changed.notify_all()

    @property
    def is_busy(self) -> bool:
        """Whether a job is running."""
        return self._busy

    def close(self, patience: float) -> None:
        """Drop the waiting job, and give the running one some seconds to end."""
        self._handover.close()
        with self._changed:
            self._waiting = None
            self._changed.wait_for(lambda: not self._busy, patience)

    def _work(self, gives_way: bool) -> None:
        if gives_way:
            give_way()
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting)
                attempt, self._waiting, self._busy = self._waiting, None, True
            if attempt:
                attempt()
            with self._changed:
                attempt, self._busy = None, False
                self._changed.notify_all()
