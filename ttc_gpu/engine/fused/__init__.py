"""The GPU engine: Torch for power flows and reductions, and one Triton launch for the whole window."""

from ttc_gpu.engine.fused.engine import TritonEngine

__all__ = ["TritonEngine"]
