# A robot patrols a store and comes back. The middle aisle is one-way, and the far end is slow.
/**:
  ros__parameters:
    map: maps/aisles.yaml
    speed_mask: maps/aisles_speeds.yaml
    one_way_lanes: [9.5, 4.0, 2.5, 4.0, 1.2]
    waypoints: [6.0, 1.0, 11.0, 4.0, 1.2, 6.9, 6.0, 4.0]
    goal: [1.0, 1.0, 0.0]
    robot_radius: 0.22
    u_min: [-0.3, -1.5]
    u_max: [1.0, 1.5]

    sim_dynamics: unicycle
    sim_start: [1.0, 1.0, 0.0]
    sim_gains: [0.9, 0.85]
    sim_delay: 0.1
    sim_lag: 0.05
    sim_noise: 0.003
