# One fused launch for the whole window, on an NVIDIA GPU.
name: triton
dtype: float32
step_s: 0.02
device: cuda
