# The paper's Van der Pol oscillator: dx1/dt = x2, dx2/dt = -x1 + x2 (1 - x1^2) + u.
/**:
  ros__parameters:
    system: field
    state_fields: [pose.pose.position.x, pose.pose.position.y]
    command_fields: [linear.x]
    state_labels: [x1 (m), x2 (m/s)]
    state_min: [-7.0, -7.0]
    state_max: [7.0, 7.0]
    basis_nodes: [40, 40]

    goal: [0.0, 0.0]
    goal_radius: 0.5
    start_boxes: [-5.0, -5.0, 5.0, 5.0]
    unsafe_balls: [-1.5, 1.0, 0.5, 1.5, -1.0, 1.0, -1.0, -3.0, 0.5]
    robot_radius: 0.0
    wall_cost: 0.0
    resolution: 0.1
    u_min: [-10.0]
    u_max: [10.0]
    # The Markov operator smears paths. A higher penalty would pay dearly to avoid risks that
    # only the smear creates.
    penalty: 200.0
    control_rate: 100.0

    sim_dynamics: van_der_pol
    sim_start: [-4.0, 4.0]
    record_duration: 400.0
