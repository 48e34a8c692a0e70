# A skid-steer robot of 1.0 × 0.67 m, in MuJoCo, passes two doors of 1.0 m and backs into a dock.
# No disc that covers it would fit. It needs the extra 'physics'.
/**:
  ros__parameters:
    map: maps/doorways.yaml
    goal: [11.0, 5.25, 3.1416]
    footprint: "[[0.5, 0.335], [0.5, -0.335], [-0.5, -0.335], [-0.5, 0.335]]"
    u_min: [-0.5, -1.0]
    u_max: [1.0, 1.0]

    sim_dynamics: husky_like
    sim_start: [1.5, 1.5, 0.0]
    sim_delay: 0.1
    sim_noise: 0.005
