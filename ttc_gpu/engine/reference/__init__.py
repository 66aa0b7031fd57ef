"""The readable reference: dense batched Torch, on any device, in float32 or float64."""

from ttc_gpu.engine.reference.engine import TorchEngine

__all__ = ["TorchEngine"]
