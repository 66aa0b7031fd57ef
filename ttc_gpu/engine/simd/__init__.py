"""The CPU engine: one candidate in each SIMD lane, compiled for the host by the LLVM inside llvmlite.

`power_flow.py`, `sparse.py` and `swing.py` read as ordinary arithmetic, but run only once, to write the
kernel. `lanes.py`, `kernel.py` and `native.py` are the plumbing that makes it so.
"""

from ttc_gpu.engine.simd.engine import SimdEngine

__all__ = ["SimdEngine"]
