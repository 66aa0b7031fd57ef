# Stock ANDES, one process to a core.
name: andes
dtype: float64
step_s: 0.005
