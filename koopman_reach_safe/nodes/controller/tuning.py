"""The robot's size, its limits and its tolerances, changed while it runs."""

import numpy as np
from std_msgs.msg import UInt8MultiArray

from koopman_reach_safe.control.bounds import control_config
from koopman_reach_safe.errors.base import ReachSafeError, coordinates
from koopman_reach_safe.lp.layout import complete_config
from koopman_reach_safe.nodes.controller.policy_input import PolicyInput
from koopman_reach_safe.nodes.controller.requests import Requests
from koopman_reach_safe.nodes.plumbing.base import ConfiguredNode
from koopman_reach_safe.nodes.plumbing.messages import LATCHED
from koopman_reach_safe.nodes.plumbing.packets import as_json
from koopman_reach_safe.parameters.config import Config
from koopman_reach_safe.parameters.effects import refuse_ineffective
from koopman_reach_safe.parameters.loading import Settings, layered, overridden
from koopman_reach_safe.policy.policy import Policy


def _refuse_faster(policy: Policy, changes: Settings) -> None:
    """Refuse speeds that only a solve could allow. Nav2's limits never widen the log's bounds."""
    model, solved = policy.model, np.array([policy.config.u_min, policy.config.u_max])
    limits = model.input_limits(Config(**changes))[:2]
    limits = np.where(np.isinf(limits), solved, limits.clip(model.u_min, model.u_max))
    asked = np.array([changes.get('u_min') or limits[0], changes.get('u_max') or limits[1]])
    if ((asked - solved) * [[-1], [1]] > 1e-3).any():
        raise ReachSafeError(
            f'The policy was solved for [{coordinates(solved[0])}] to [{coordinates(solved[1])}], '
            'and no learner is running to solve for more. Start one, or solve again.'
        )


class Tuning:
    """Applies a change at once, and has the learner solve with it."""

    def __init__(self, node: ConfiguredNode, policies: PolicyInput, requests: Requests) -> None:
        self._node, self._policies, self._requests = node, policies, requests
        self._changes: Settings = {}
        self._publisher = node.create_publisher(UInt8MultiArray, 'policy_settings', LATCHED)
        self._publisher.publish(as_json({}))  # what an earlier controller changed is void

    def change(self, changes: Settings) -> None:
        """Take some parameters, or raise why not."""
        node, pilot = self._node, self._policies.pilot
        settings = layered(node.settings, changes)
        refuse_ineffective(changes, {'system': node.config.system})
        if pilot:
            policy = pilot.policy
            control_config(policy, settings)
            complete_config(overridden(policy.config, changes), policy.model, settings)
            if not self._requests.has_learner():
                _refuse_faster(policy, changes)
        node.settings, self._changes = settings, layered(self._changes, changes)
        self._policies.take_settings()
        self._publisher.publish(as_json(self._changes))
