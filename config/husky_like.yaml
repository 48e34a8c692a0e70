# A skid-steer robot of 50 kg, in MuJoCo, crosses three halls. It needs the extra 'physics'.
/**:
  ros__parameters:
    map: maps/halls.yaml
    goal: [17.6, 11.2, 0.0]
    robot_radius: 0.6
    u_min: [-0.5, -1.0]
    u_max: [1.0, 1.0]

    sim_dynamics: husky_like
    sim_start: [2.0, 2.0, 0.0]
    sim_delay: 0.1
    sim_noise: 0.005
