# Four states: a point mass in the plane, pushed by two forces, past a pillar.
/**:
  ros__parameters:
    system: field
    state_fields:
      - pose.pose.position.x
      - pose.pose.position.y
      - twist.twist.linear.x
      - twist.twist.linear.y
    command_fields: [linear.x, linear.y]
    state_labels: [x (m), y (m), vx (m/s), vy (m/s)]
    state_min: [-2.0, -2.0, -1.2, -1.2]
    state_max: [6.0, 6.0, 1.2, 1.2]
    basis_nodes: [5, 5, 7, 7]

    goal: [0.0, 0.0, 0.0, 0.0]
    goal_radius: 0.6
    position_axes: 2
    start_boxes: [3.5, 3.5, 4.5, 4.5]
    unsafe_balls: [2.0, 2.0, 0.7]
    robot_radius: 0.0
    wall_cost: 0.0
    grid_nodes: [25, 25, 25, 25]
    u_min: [-1.0, -1.0]
    u_max: [1.0, 1.0]
    penalty: 200.0

    sim_dynamics: double_integrator
    sim_start: [4.0, 4.2, 0.0, 0.0]
    record_duration: 1000.0
