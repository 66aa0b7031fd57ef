# Sun, Song, Wang and Zhang, Electronics 2025, 14(20), 4075.
window_s: 5.0
angle_deg: 360.0
voltage: dip
dip_pu: 0.75
dip_s: 1.0
critical_s: 0.8
margin_k: 0.75
