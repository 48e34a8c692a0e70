# The paper's 3D problem: dx/dt = u in space, past a ball.
/**:
  ros__parameters:
    system: field
    state_fields: [pose.pose.position.x, pose.pose.position.y, pose.pose.position.z]
    command_fields: [linear.x, linear.y, linear.z]
    state_labels: [x1 (m), x2 (m), x3 (m)]
    state_min: [-2.0, -2.0, -2.0]
    state_max: [10.0, 10.0, 10.0]
    basis_nodes: [8, 8, 8]

    goal: [0.0, 0.0, 0.0]
    goal_radius: 1.0
    start_boxes: [6.5, 6.5, 6.5, 8.5, 8.5, 8.5]
    unsafe_balls: [3.0, 3.0, 3.0, 1.0]
    robot_radius: 0.0
    wall_cost: 0.0
    resolution: 0.5
    u_min: [-1.0, -1.0, -1.0]
    u_max: [1.0, 1.0, 1.0]
    penalty: 10000.0

    sim_dynamics: integrator
    sim_start: [7.5, 7.5, 7.5]
    record_duration: 1000.0
