"""A node that watches and prods the real nodes, each in a process of its own, over real DDS."""

import fcntl
import gc
import os
import tempfile
import time
from array import array
from collections import defaultdict
from contextlib import ExitStack
from itertools import count
from pathlib import Path

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import QoSProfile
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import UInt8MultiArray

from koopman_reach_safe import Policy
from koopman_reach_safe.message_fields import POSE_FIELDS
from koopman_reach_safe.nodes.harness.processes import NodeProcess, isolate_dds, node_command
from koopman_reach_safe.nodes.plumbing.messages import (
    LATCHED,
    filled,
    map_to_message,
    seconds,
    stamped_pose,
)

# In s. No test asserts how fast anything is. A learner that compiles its kernels gives way to the
# other tests' nodes, and can then take minutes.
PATIENCE = 300.0
# Messages. Several seconds' worth of commands.
_LONGEST_QUEUE = 100


def claim_domain():
    """Put this process and its children in a DDS domain that no other test holds."""
    isolate_dds()
    for domain in range(215, 233):
        lock = Path(tempfile.gettempdir(), f'koopman_reach_safe_{os.getuid()}_{domain}').open('w')  # noqa: SIM115
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            lock.close()
        else:
            os.environ['ROS_DOMAIN_ID'] = str(domain)
            return lock
    raise RuntimeError('every test domain is taken')


def inputs(message):
    twist = getattr(message, 'twist', message)
    return twist.linear.x, twist.angular.z


class Probe(ExitStack):
    """Without a folder it starts no nodes, and joins the domain that is already set.

    `peers` are addresses in another network namespace of the test's own.
    """

    def __init__(self, folder=None, peers=(), name='probe'):
        super().__init__()
        if folder:
            self.enter_context(claim_domain())
        if peers:
            os.environ['ROS_STATIC_PEERS'] = ';'.join(peers)
        self.folder, self.processes, self._publishers, self._numbers = folder, [], {}, count()
        # A collection of all that earlier tests left would let a fast simulation run for metres.
        gc.freeze()
        self.callback(gc.unfreeze)
        self.context = rclpy.Context()
        rclpy.init(args=[], context=self.context, signal_handler_options=SignalHandlerOptions.NO)
        self.callback(self.context.try_shutdown)
        self.node = rclpy.create_node(name, context=self.context)
        self.callback(self.node.destroy_node)
        self.executor = SingleThreadedExecutor(context=self.context)
        self.executor.add_node(self.node)
        # After an action's callback it holds the publishers, which would outlive their node.
        self.callback(self.executor.shutdown)
        self.statuses, self.last_status, self.said_at = defaultdict(list), {}, {}
        self.node.create_subscription(DiagnosticArray, '/diagnostics', self._hear, 1000)
        self.pose, self.frame, self.age = None, 'map', 0.0

    def __exit__(self, *raised):
        # Fast DDS can deadlock when a publisher leaves just as its subscriber acknowledges it.
        for subscription in list(self.node.subscriptions):
            self.node.destroy_subscription(subscription)
        return super().__exit__(*raised)

    def _hear(self, diagnostics):
        for status in diagnostics.status:
            node = status.name.rsplit('/', 1)[-1]
            self.statuses[node].append(status.message)
            self.last_status[node], self.said_at[node] = status, seconds(diagnostics.header.stamp)

    def values(self, key, node='controller_node'):
        """Return a value of a node's last status, or None."""
        found = self.last_status[node].values if node in self.last_status else []
        return next((item.value for item in found if item.key == key), None)

    def start(self, name, *extra, **parameters):
        log = self.folder / f'{name}_{next(self._numbers)}.log'
        self.processes.append(NodeProcess(node_command(name, parameters, extra), log))
        self.callback(self.processes[-1].stop)
        return self.processes[-1]

    def until(self, condition, what=''):
        deadline = time.monotonic() + PATIENCE
        while not (result := condition()):
            crashed = any('Traceback' in process.output for process in self.processes)
            if crashed or time.monotonic() > deadline:
                logs = '\n'.join(process.output[-3000:] for process in self.processes)
                last = {name: said[-3:] for name, said in self.statuses.items()}
                raise AssertionError(f'waited in vain for {what or condition}\n{last}\n{logs}')
            self.spin(0.02)
        return result

    def spin(self, seconds):
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            self.executor.spin_once(timeout_sec=left)

    def catch_up(self):
        """Take in what has queued up, as one topic's queue can be longer than another's."""
        for _ in range(_LONGEST_QUEUE):
            self.executor.spin_once(timeout_sec=0)

    def until_status(self, words, node='controller_node'):
        """Wait for a node to say something, from now on."""
        since = len(self.statuses[node])
        self.until(lambda: any(words in said for said in self.statuses[node][since:]), words)

    def until_arrived(self, states):
        """Wait for the controller to arrive, and for `states`, which can lag, to get that far."""
        self.until_status('arrived')
        then = self.said_at['controller_node']
        self.until(lambda: states and seconds(states[-1].header.stamp) >= then, 'the last states')

    def until_more(self, messages, more=1):
        """Wait for new messages, and return them."""
        since = len(messages)
        self.until(lambda: len(messages) >= since + more, 'more messages')
        return messages[since:]

    def until_silent(self, messages):
        def stays_silent():
            heard = len(messages)
            self.spin(1.0)
            return len(messages) == heard

        self.until(stays_silent, 'silence')

    def listen(self, topic='cmd_vel', kind=Twist, qos=1000):
        messages = []
        self.node.create_subscription(kind, topic, lambda message: messages.append(message), qos)
        return messages

    def listen_for_policies(self):
        policies = []
        self.node.create_subscription(
            UInt8MultiArray,
            'policy',
            lambda sent: policies.append(Policy.load(bytes(sent.data))),
            LATCHED,
        )
        return policies

    def publisher(self, topic, kind, qos=10):
        if topic not in self._publishers:
            self._publishers[topic] = self.node.create_publisher(kind, topic, qos)
        return self._publishers[topic]

    def forget_publisher(self, topic):
        self.node.destroy_publisher(self._publishers.pop(topic))

    def send(self, topic, message, qos=10, listeners=1):
        publisher = self.publisher(topic, type(message), qos)
        self.until(lambda: publisher.get_subscription_count() >= listeners, f'listeners on {topic}')
        if qos is not LATCHED and listeners:
            self.spin(0.3)  # the other side may match a moment later
        publisher.publish(message)

    def goal(self, pose, frame='map'):
        return stamped_pose(pose, frame, self.node.get_clock().now().to_msg())

    def halt_by_a_goal(self, commands):
        """End the drive by a goal that is refused, as any other would let the robot carry on."""
        self.send('goal_pose', self.goal((1e6, 1e6)), listeners=0)
        self.until_status('outside the free space')
        self.until(lambda: not any(inputs(commands[-1])))

    def send_map(self, occupancy, topic='map', qos=LATCHED, listeners=0):
        self.send(topic, map_to_message(occupancy), qos, listeners)

    def send_policy(self, data):
        self.send('policy', UInt8MultiArray(data=array('B', data)), LATCHED, 0)

    def stand_at(self, pose, topic='odom', qos=QoSProfile(depth=1), clock=None, period=0.05):  # noqa: B008
        """Be a robot that does not move. Setting `pose` to None silences it."""
        publisher, self.pose = self.publisher(topic, Odometry, qos), pose

        def publish():
            if self.pose is not None:
                message = Odometry()
                filled(message.pose.pose, POSE_FIELDS, self.pose)
                now = clock() if clock else time.time() - self.age
                message.header.frame_id = self.frame
                message.header.stamp.sec, message.header.stamp.nanosec = divmod(
                    int(now * 1e9), 10**9
                )
                publisher.publish(message)

        self.node.create_timer(period, publish)

    def call(self, service, kind, request):
        client = self.node.create_client(kind, service)
        self.until(client.service_is_ready, service)
        self.spin(0.3)
        return self.result(client.call_async(request))

    def result(self, future):
        self.until(future.done, 'an answer')
        return future.result()
