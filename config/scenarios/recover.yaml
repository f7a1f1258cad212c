description: Get up from lying on the back, and trot away.
duration: 8.0
start: back
commands:
  - {time: 0.5, recover: true}
  - {time: 5.5, vx: 0.5}
expect: {tracking: end}
