import pytest

pytestmark = pytest.mark.ros


def test_a_task_that_another_begins_runs_in_the_next_round(probe):
    """An action's result is sent by such a task, and a node that ends has no time to wait."""
    import rclpy

    from koopman_reach_safe.nodes.plumbing.executor import LeanExecutor

    node = rclpy.create_node('lean', context=probe.context)
    probe.callback(node.destroy_node)
    node.step_timer = node.create_timer(1000.0, lambda: None)
    executor, done = LeanExecutor(context=probe.context), []
    probe.callback(executor.shutdown)
    executor.add_node(node)
    executor.create_task(lambda: executor.create_task(lambda: done.append(True)))
    for _ in range(2):
        executor.spin_once(0.0)
    assert done
