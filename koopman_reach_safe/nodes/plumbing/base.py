"""What the nodes share: parameters, the log, diagnostics and the lifecycle."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.msg import SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.executors import Executor, SingleThreadedExecutor
from rclpy.lifecycle import LifecycleNodeMixin, LifecycleState, TransitionCallbackReturn
from rclpy.node import Node

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.nodes.plumbing.settings import (
    CHANGEABLE,
    declare_settings,
    read_changes,
    show_in_force,
)
from koopman_reach_safe.parameters.config import Config
from koopman_reach_safe.parameters.loading import Settings

_log = logging.getLogger(__name__)

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR
# In s.
_TICK = 0.1


def values_of(status: DiagnosticStatus) -> dict[str, str]:
    """Return the values of a status by their keys."""
    return {item.key: item.value for item in status.values}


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
        config: The parameters in force: those, any from a policy, and the defaults of the rest.
    """

    executor_class = SingleThreadedExecutor
    changeable: tuple[str, ...] = ()

    def __init__(self, name: str) -> None:
        Node.__init__(self, name, automatically_declare_parameters_from_overrides=True)
        package_log = logging.getLogger('koopman_reach_safe')
        package_log.addHandler(_RosLog(self))
        package_log.setLevel(logging.INFO)
        self._routines: list[tuple[int, Callable[[], None]]] = []
        self._ticks_so_far = 0
        self.settings = declare_settings(self, name, self.changeable)
        self.config, self._is_showing = Config(**self.settings), False
        self.add_on_set_parameters_callback(self._on_set)

    def change(self, changes: Settings) -> None:
        """Apply new values of some `changeable` parameters, or raise why not."""

    def _on_set(self, parameters: list[Any]) -> SetParametersResult:
        try:
            if not self._is_showing and (changes := read_changes(parameters)):
                self.change(changes)
                self.config = replace(self.config, **changes)
                _log.info('Set %s.', ', '.join(f'{k} to {v}' for k, v in changes.items()))
        except ReachSafeError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def put_in_force(self, values: Settings) -> None:
        """Change some parameters, for the node itself and for those who ask it."""
        changed = {name: new for name, new in values.items() if new != getattr(self.config, name)}
        if changed:
            self.config = replace(self.config, **changed)
            self._is_showing = True
            show_in_force(self, changed)
            self._is_showing = False

    def now(self) -> float:
        """Return ROS time, in s."""
        return float(self.get_clock().now().nanoseconds * 1e-9)

    def steady_timer(self, period: float, callback: Callable[[], None]) -> Any:
        """Make a timer on the steady clock, which runs on while simulation time stands still."""
        return self.create_timer(period, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def every(self, period: float, callback: Callable[[], None]) -> None:
        """Call back on that clock, in whole ticks. Waking for each would cost more than most do."""
        if not self._routines:
            self.steady_timer(_TICK, self._tick)
        self._routines.append((round(period / _TICK), callback))

    def _tick(self) -> None:
        self._ticks_so_far += 1
        for number, (ticks, callback) in enumerate(self._routines):
            if (self._ticks_so_far + number) % ticks == 0:  # not all at once
                callback()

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
        status: What it last reported. /diagnostics adds `details` and `warnings` to it.
    """

    changeable = CHANGEABLE

    def __init__(self, name: str) -> None:
        ConfiguredNode.__init__(self, name)
        LifecycleNodeMixin.__init__(self)
        self.active = False
        self._refusal: ReachSafeError | None = None
        self._diagnostics = self.create_publisher(DiagnosticArray, '/diagnostics', 10)
        self.status = DiagnosticStatus()
        self._warned_of: list[str] = []
        self._awaits_manager = False
        self.every(1.0, self.publish_status)
        for service in self.services:
            if service.srv_type is ChangeState:
                service.callback = partial(self._change_state, service.callback)

    def details(self) -> dict[str, str]:
        """Return figures that change too often to be reported at each change."""
        return {}

    def warnings(self) -> list[str]:
        """List what is amiss for now, although the node works on."""
        return []

    def report(self, level: Any, message: str, **values: str) -> bool:
        """Set the status. If that changes it, publish it at once and return True."""
        if (message, values) == (self.status.message, values_of(self.status)):
            return False
        self.status = self._status_of(level, message, values)
        self.publish_status()
        return True

    def _status_of(self, level: Any, message: str, values: dict[str, str]) -> DiagnosticStatus:
        status = DiagnosticStatus(level=level, message=message, hardware_id='koopman_reach_safe')
        status.name = self.get_fully_qualified_name()
        status.values = [KeyValue(key=key, value=value) for key, value in values.items()]
        return status

    def publish_status(self) -> None:
        """Publish the status with the details and warnings of now, and log each new warning."""
        warnings, status = self.warnings(), self.status
        for warning in warnings:
            if warning not in self._warned_of:
                _log.warning('%s', warning)
        self._warned_of = warnings
        values = values_of(status) | self.details()
        if warnings:
            values['warning'] = ' '.join(warnings)
        level = WARN if warnings and status.level == OK else status.level
        array = DiagnosticArray(status=[self._status_of(level, status.message, values)])
        array.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(array)

    def start(self) -> None:
        """Configure and activate, unless a lifecycle manager is to."""
        self.report(WARN, 'inactive')
        if self.config.autostart:
            self.trigger_configure()
            if self._refusal:
                raise self._refusal
            self.trigger_activate()
            self._awaits_manager = True

    def _change_state(self, change: Callable[[Any, Any], Any], request: Any, response: Any) -> Any:
        """Serve a lifecycle request, none of which may end the node."""
        transition, is_first = request.transition, self._awaits_manager
        self._awaits_manager = False
        by_number = transition.id == Transition.TRANSITION_CONFIGURE
        if is_first and (transition.label == 'configure' if transition.label else by_number):
            # A manager expects 'inactive' next, and then activates the node itself.
            _log.info("A lifecycle manager takes over. Set 'autostart' to false to wait for it.")
            response.success = self.trigger_deactivate() == TransitionCallbackReturn.SUCCESS
            return response
        try:
            return change(request, response)
        except RuntimeError as error:  # before Kilted, for a transition that the state has not
            _log.error('Refused a lifecycle transition: %s', error)
            response.success = False
            return response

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
