# A 1/10 car, in MuJoCo, parks between two others. It needs the extra 'physics'.
# Its Twist's angular.z is a steering angle, which the fit finds out.
/**:
  ros__parameters:
    map: maps/car_park.yaml
    goal: [7.0, 0.35, 1.5708]
    footprint: "[[0.41, 0.15], [0.41, -0.15], [-0.09, -0.15], [-0.09, 0.15]]"
    u_min: [-0.75, -0.4]
    u_max: [1.5, 0.4]

    sim_dynamics: car_like
    sim_start: [1.0, 5.0, 0.0]
    sim_delay: 0.08
    sim_noise: 0.003
