"""What the nodes share: parameters, the log, diagnostics and the lifecycle."""

from __future__ import annotations

import logging
from collections.abc import Callable
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.clock import Clock, ClockType
from rclpy.executors import Executor
from rclpy.lifecycle import LifecycleNodeMixin, LifecycleState, TransitionCallbackReturn
from rclpy.node import Node

from koopman_reach_safe.core.errors import ReachSafeError
from koopman_reach_safe.core.parameters import Config
from koopman_reach_safe.nodes.settings import declare_settings

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR


class _RosLog(logging.Handler):
    def __init__(self, node: Node) -> None:
        super().__init__()
        self._logger = node.get_logger()

    def emit(self, record: logging.LogRecord) -> None:
        # rclpy ties a severity to each line of code, so each needs a line of its own.
        if record.levelno >= logging.ERROR:
            self._logger.error(record.getMessage())
        elif record.levelno >= logging.WARNING:
            self._logger.warning(record.getMessage())
        else:
            self._logger.info(record.getMessage())


class ConfiguredNode(Node):
    """A node with this package's parameters, whose `logging` goes to the ROS log.

    Attributes:
        settings: The parameters that were set.
        config: Those, and the defaults of the rest.
    """

    def __init__(self, name: str) -> None:
        Node.__init__(self, name, automatically_declare_parameters_from_overrides=True)
        package_log = logging.getLogger('koopman_reach_safe')
        package_log.addHandler(_RosLog(self))
        package_log.setLevel(logging.INFO)
        self.settings = declare_settings(self, name)
        self.config = Config(**self.settings)

    def now(self) -> float:
        """Return ROS time, in s."""
        return float(self.get_clock().now().nanoseconds * 1e-9)

    def every(self, period: float, callback: Callable[[], None]) -> None:
        """Call back on the steady clock, which runs on while simulation time stands still."""
        self.create_timer(period, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def start(self) -> None:
        """Begin work, now that `finish` is sure to be called."""

    def spin_once(self, executor: Executor) -> None:
        """Handle one event, or return soon so that a signal is seen."""
        executor.spin_once(timeout_sec=0.1)

    def finish(self) -> None:
        """Do what must be done before the process ends, for whatever reason."""


class ManagedNode(LifecycleNodeMixin, ConfiguredNode):
    """A lifecycle node that starts itself unless `autostart` is off, and reports its status.

    Attributes:
        active: Whether it is in the state 'active'.
        status: What it last put on /diagnostics.
    """

    def __init__(self, name: str) -> None:
        ConfiguredNode.__init__(self, name)
        LifecycleNodeMixin.__init__(self)
        self.active = False
        self._refusal: ReachSafeError | None = None
        self._diagnostics = self.create_publisher(DiagnosticArray, '/diagnostics', 10)
        self.status = DiagnosticStatus()
        self.report(WARN, 'inactive')
        self.every(1.0, self._publish_status)

    def report(self, level: Any, message: str, **values: str) -> bool:
        """Set the status. If that changes it, publish it at once and return True."""
        if (message, values) == (self.status.message, {v.key: v.value for v in self.status.values}):
            return False
        self.status = DiagnosticStatus(
            level=level,
            name=self.get_fully_qualified_name(),
            message=message,
            hardware_id='koopman_reach_safe',
            values=[KeyValue(key=key, value=value) for key, value in values.items()],
        )
        self._publish_status()
        return True

    def _publish_status(self) -> None:
        array = DiagnosticArray(status=[self.status])
        array.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(array)

    def start(self) -> None:
        """Configure and activate, unless a lifecycle manager is to."""
        if self.config.autostart:
            self.trigger_configure()
            if self._refusal:
                raise self._refusal
            self.trigger_activate()

    def configure(self) -> None:
        """Read the files that the parameters name."""

    def clean_up(self) -> None:
        """Undo `configure`."""

    def set_active(self, active: bool) -> None:
        """Start or stop working."""
        self.active = active

    def on_configure(self, state: LifecycleState) -> TransitionCallbackReturn:
        """Configure, or say why not."""
        try:
            self.configure()
        except ReachSafeError as error:
            self._refusal = error
            self.report(ERROR, str(error))
            if not self.config.autostart:
                self.get_logger().error(str(error))
            return TransitionCallbackReturn.FAILURE
        return TransitionCallbackReturn.SUCCESS

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        """Start working."""
        self.set_active(True)
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, state: LifecycleState) -> TransitionCallbackReturn:
        """Stop working."""
        self.set_active(False)
        self.report(WARN, 'inactive')
        return TransitionCallbackReturn.SUCCESS

    def on_cleanup(self, state: LifecycleState) -> TransitionCallbackReturn:
        """Forget what was configured."""
        self.clean_up()
        return TransitionCallbackReturn.SUCCESS

    def on_shutdown(self, state: LifecycleState) -> TransitionCallbackReturn:
        """Stop working for good."""
        return self.on_deactivate(state)
