"""The same rows in stock ANDES: the independent check, and the baseline of the benchmarks."""

from ttc_gpu.engine.andes.engine import AndesEngine

__all__ = ["AndesEngine"]
