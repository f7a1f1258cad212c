# The built-in gaits. Write your own in a file of the same form, and name it in gait.file.
# Lengths, times and speeds are for a Mini Cheetah; they scale with the robot's legs.
#
#   period_s       one stride at low speed
#   duty           the part of it that a foot spends on the ground
#   phases         when each foot lands, as a part of the period
#   clearance_m    how high a foot swings (0.08)
#   stroke_m       how far the trunk may travel over a planted foot; speed shortens the stance (0.28)
#   width_ratio    distance between left and right feet, over that when standing (1.0)
#   max_speed_m_s  commands are scaled down to this (1.0)
#   rests          keep all feet down unless told to move, or pushed (false)
#   calm           other values for a slow, undisturbed walk on the level (none): period_s, duty,
#                  clearance_m, width_ratio (1.0), and the trunk's height_ratio (1.0)

trot: &trot
  period_s: 0.32
  duty: 0.5
  phases: {front_right: 0.0, front_left: 0.5, hind_right: 0.5, hind_left: 0.0}
  max_speed_m_s: 4.5

auto:
  <<: *trot
  rests: true
  calm: {period_s: 0.58, duty: 0.525, clearance_m: 0.04, width_ratio: 0.95, height_ratio: 1.13}

stand:
  <<: *trot
  rests: true
  max_speed_m_s: 0.0

flying_trot:
  <<: *trot
  period_s: 0.34
  duty: 0.36

bound:
  period_s: 0.3
  duty: 0.4
  phases: {front_right: 0.5, front_left: 0.5, hind_right: 0.0, hind_left: 0.0}
  width_ratio: 1.25
  max_speed_m_s: 3.0

pace:
  period_s: 0.28
  duty: 0.5
  phases: {front_right: 0.0, front_left: 0.5, hind_right: 0.0, hind_left: 0.5}
  width_ratio: 0.6
  clearance_m: 0.06
  max_speed_m_s: 2.0

pronk:
  period_s: 0.34
  duty: 0.47
  phases: {front_right: 0.0, front_left: 0.0, hind_right: 0.0, hind_left: 0.0}
  clearance_m: 0.05
  max_speed_m_s: 2.0
