import gc
import os

# Small products are slower on several threads, and tests run side by side.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_collection_finish():
    gc.freeze()  # or each full collection visits all that the tests have imported
