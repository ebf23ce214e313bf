"""Speed and accuracy of generated solvers, beside HARK and sequence-jacobian."""

import os

# One thread for both sides. On grids this small more threads do not help, and on a busy machine they slow HARK's
# Numba solver tenfold, which would flatter us. The libraries read these when they are first imported.
for _library in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
    os.environ.setdefault(f"{_library}_NUM_THREADS", "1")
