# pymoo's NSGA-II, as a baseline.
name: nsga2
population: 200
