/**:
  ros__parameters:
    bags: ['']
    model: ''
    policy: ''
    map: maps/rooms.yaml
    keepout_mask: ''
    state_topic: ''
    command_topic: ''
    state_type: nav_msgs/msg/Odometry
    command_type: geometry_msgs/msg/Twist
    state_fields: ['']
    command_fields: ['']
    enable_stamped_cmd_vel: false
    map_frame: map
    system: planar
    estimator: coordinates
    delay: -1.0
    state_min: ['']
    state_max: ['']
    periodic_axes: ['']
    basis_nodes: ['']
    state_labels: ['']
    goal: [8.8, 5.6, 0.0]
    goal_radius: 0.25
    robot_radius: 0.2
    resolution: 0.1
    headings: 24
    grid_nodes: ['']
    u_min: [0.0, -1.0]
    u_max: [0.5, 1.0]
    state_cost: 1.0
    input_cost: ['']
    map_cost: 5.0
    wall_cost: 4.0
    wall_distance: 0.4
    unknown_cells: unsafe
    position_axes: 0
    unsafe_balls: ['']
    unsafe_boxes: ['']
    start_boxes: ['']
    penalty: 1000000.0
    solver: auto
    control_rate: 20.0
    acceleration_limit: ['']
    safety_margin: 0.035
    goal_tolerance: 0.05
    heading_tolerance: 0.05
    pose_filter: 0.15
    state_timeout: 0.5
    transform_timeout: 2.0
    progress_timeout: 10.0
    action_timeout: 30.0
    autostart: true
    sim_dynamics: unicycle
    sim_gains: [0.9, 0.85]
    sim_delay: 0.1
    sim_lag: 0.05
    sim_noise: 0.003
    sim_start: [1.0, 1.0, 0.0]
    sim_speed: 1.0
    sim_seed: 0
    record_duration: 120.0
    runs: 200
