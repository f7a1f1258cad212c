/**:
  ros__parameters:
    use_sim_time: true
    variant: ms_ilqr
/dog/mpc:
  ros__parameters:
    weights: {height: 800}
    mpc.rate_hz: 100
    gait: {file: gaits.yaml, name: walk}
low_level:
  ros__parameters:
    safety.torque_ratio: 0.8
