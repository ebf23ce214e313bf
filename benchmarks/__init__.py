"""Speed and accuracy of generated solvers, beside HARK, sequence-jacobian and dcegm."""

import os

# One thread for both sides. On grids this small more threads do not help, and they would flatter us: they slow HARK's
# Numba solver tenfold on a busy machine, and double JAX's CPU time. The libraries read these when they start.
for _library in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
    os.environ.setdefault(f"{_library}_NUM_THREADS", "1")
os.environ.setdefault("PJRT_NPROC", "1")
