"""Climbing to a front by gradients and linear programmes. docs/search.md describes the method."""
