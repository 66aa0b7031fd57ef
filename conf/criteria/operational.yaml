# A longer window and a tighter angle, against swings that grow slowly and slip after the paper's 5 s.
defaults:
  - paper
  - _self_

window_s: 15.0
angle_deg: 180.0
