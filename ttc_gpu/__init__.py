"""Pareto fronts of Total Transfer Capability for coupled corridors."""
