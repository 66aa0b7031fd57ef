# The fastest engine that works on this machine.
name: auto
dtype: float32
step_s: 0.02
