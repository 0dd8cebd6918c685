import os

# Small products are slower on several threads, and tests run side by side.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
