# A differential-drive robot crosses three rooms.
/**:
  ros__parameters:
    map: maps/rooms.yaml
    goal: [8.8, 5.6, 0.0]
    robot_radius: 0.2
    u_min: [0.0, -1.0]
    u_max: [0.5, 1.0]

    sim_dynamics: unicycle
    sim_start: [1.0, 1.0, 0.0]
    sim_gains: [0.9, 0.85]
    sim_delay: 0.1
    sim_lag: 0.05
    sim_noise: 0.003
