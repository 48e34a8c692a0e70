# The three rooms hold two crates that the map lacks, and someone walks across the second.
/**:
  ros__parameters:
    map: maps/rooms.yaml
    goal: [8.8, 5.6, 0.0]
    robot_radius: 0.2
    u_min: [-0.3, -1.5]
    u_max: [0.6, 1.5]

    sim_dynamics: unicycle
    sim_start: [1.0, 1.0, 0.0]
    sim_gains: [0.9, 0.85]
    sim_delay: 0.1
    sim_lag: 0.05
    sim_noise: 0.003
    sim_speed: 4.0
    sim_lidar: 4.71
    sim_boxes: [2.6, 2.8, 3.2, 3.3, 3.8, 3.0, 4.4, 3.5]
    sim_walkers: [4.2, 0.6, 6.0, 2.2, 0.8]
