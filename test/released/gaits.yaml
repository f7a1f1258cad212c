walk:
  period_s: 0.6
  duty: 0.75
  phases: {front_right: 0.25, front_left: 0.75, hind_right: 0.0, hind_left: 0.5}
  clearance_m: 0.06
  stroke_m: 0.2
  width_ratio: 1.1
  max_speed_m_s: 0.5
  rests: true
