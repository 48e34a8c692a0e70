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


class Background:
    """Runs jobs in one thread, and their callbacks in the node's. Only the newest job waits."""

    def __init__(self, node: Node, gives_way: bool = False) -> None:
        self._changed = threading.Condition()
        self._waiting: Callable[[], None] | None = None
        self._busy = False
        self._callbacks: deque[Callable[[], Any]] = deque()
        self._wake = node.create_guard_condition(self._call_back)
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
                    self._callbacks.append(partial(done, result))
            except ReachSafeError as error:
                self._callbacks.append(partial(refused, error))
            except Exception as error:  # noqa: BLE001 (raised again in the node's thread)
                self._callbacks.append(partial(reraise, error))

        with self._changed:
            self._waiting = attempt
            self._changed.notify_all()

    def call_soon(self, callback: Callable[[], None]) -> None:
        """From within a job, have the node's thread run something before the job has ended."""
        self._callbacks.append(callback)
        with self._changed:
            if self._wake:
                self._wake.trigger()

    def close(self, patience: float) -> None:
        """Drop the waiting job, and give the running one some seconds to end."""
        with self._changed:
            self._waiting, self._wake = None, None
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
                if self._wake and self._callbacks:
                    self._wake.trigger()

    def _call_back(self) -> None:
        while self._callbacks:
            self._callbacks.popleft()()
