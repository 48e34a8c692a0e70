# A quick skid-steer robot of 17 kg, in MuJoCo, crosses three rooms. It needs the extra 'physics'.
/**:
  ros__parameters:
    map: maps/rooms.yaml
    goal: [8.8, 5.6, 0.0]
    robot_radius: 0.3
    u_min: [-1.0, -2.0]
    u_max: [2.0, 2.0]

    sim_dynamics: jackal_like
    sim_start: [1.0, 1.0, 0.0]
    sim_delay: 0.05
    sim_noise: 0.005
