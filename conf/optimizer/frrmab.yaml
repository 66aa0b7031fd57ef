# MOEA/D-FRRMAB. docs/search.md describes each setting.
name: frrmab
population: 200
neighbours: 20
max_replacements: 2
neighbour_mating: 0.9
crossover_rate: 1.0
scale_f: 0.5
scale_k: 0.5
mutation_rate: null  # 1 / controls
mutation_index: 20.0
exploration: 5.0
window: 100
decay: 1.0
