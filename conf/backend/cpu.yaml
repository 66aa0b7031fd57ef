# Compiled and threaded, one dispatch to a SIMD lane.
name: cpu
dtype: float32
step_s: 0.02
