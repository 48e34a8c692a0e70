# By lidar alone, a robot crosses a square among people who never make way for it.
/**:
  ros__parameters:
    unknown_cells: free
    map_frame: odom
    goal: [15.0, 0.0]
    robot_radius: 0.25
    u_min: [-0.5, -2.0]
    u_max: [1.5, 2.0]

    sim_dynamics: unicycle
    sim_start: [0.0, 0.0, 0.0]
    sim_gains: [0.95, 0.9]
    sim_delay: 0.05
    sim_lag: 0.05
    sim_noise: 0.003
    sim_speed: 2.0
    sim_lidar: 4.71
    sim_crowd: crowd.csv
