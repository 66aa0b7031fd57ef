# The readable reference, on any Torch device.
name: torch
dtype: float32
step_s: 0.02
device: cpu
