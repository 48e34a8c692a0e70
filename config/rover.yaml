# A skid-steer robot of 50 kg, in MuJoCo, crosses a bank and a gully and climbs a mesa by its ramp.
# It needs the extra 'physics'.
/**:
  ros__parameters:
    elevation: maps/badlands.yaml
    goal: [29.5, 15.5]
    footprint: "[[0.5, 0.335], [0.5, -0.335], [-0.5, -0.335], [-0.5, 0.335]]"
    max_roll: 0.21
    max_pitch: 0.42
    resolution: 0.2
    u_min: [-0.5, -1.0]
    u_max: [1.0, 1.0]
    sim_dynamics: husky_like
    sim_start: [2.5, 17.0, 0.0]
    sim_delay: 0.1
    sim_noise: 0.005
