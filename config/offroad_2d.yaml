# The paper's off-road problem: dx/dt = u in the plane, over rough ground, past two obstacles.
/**:
  ros__parameters:
    system: field
    state_fields: [pose.pose.position.x, pose.pose.position.y]
    command_fields: [linear.x, linear.y]
    state_labels: [x1 (m), x2 (m)]
    state_min: [-2.0, -2.0]
    state_max: [10.0, 10.0]
    basis_nodes: [25, 25]

    map: maps/offroad.yaml
    goal: [0.0, 0.0]
    goal_radius: 1.0
    start_boxes: [6.0, 7.0, 8.0, 9.0, 7.0, 3.0, 9.0, 5.0]
    unsafe_balls: [3.0, 4.0, 1.0, 4.0, 1.5, 1.0]
    robot_radius: 0.0
    wall_cost: 0.0
    resolution: 0.1
    u_min: [-1.0, -1.0]
    u_max: [1.0, 1.0]
    penalty: 10000.0

    sim_dynamics: integrator
    sim_start: [7.0, 8.0]
    record_duration: 2000.0
