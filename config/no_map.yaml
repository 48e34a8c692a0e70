# With a lidar and no map, a robot drives into a pen, finds it closed round the bend, and comes out.
/**:
  ros__parameters:
    unknown_cells: free
    map_frame: odom
    goal: [7.0, 0.5]
    robot_radius: 0.2
    u_min: [-0.3, -1.5]
    u_max: [0.6, 1.5]

    sim_dynamics: unicycle
    sim_start: [0.0, 0.0, 0.0]
    sim_gains: [0.9, 0.85]
    sim_delay: 0.1
    sim_lag: 0.05
    sim_noise: 0.003
    sim_speed: 4.0
    sim_lidar: 4.71
    sim_boxes: [1.5, 0.7, 3.6, 0.8,  3.5, 0.8, 3.6, 2.2,  3.5, 2.2, 5.1, 2.3,
                5.0, -0.8, 5.1, 2.2,  1.5, -0.8, 5.0, -0.7,  1.5, -2.5, 1.6, -0.8,
                1.5, 0.8, 1.6, 3.5]
