"""Print the table of docs/performance.md: ``python benchmarks/run.py [PART ...]``."""

import argparse
import importlib
import os
import platform
from importlib.metadata import version

PARTS = ("riccati", "robust", "factorization", "filtering", "logs")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}")
    parser.add_argument("--threads", type=int, default=1, help="BLAS threads, for all alike")
    args = parser.parse_args()
    if not set(args.parts) <= set(PARTS):
        parser.error(f"the parts are {', '.join(PARTS)}")
    # BLAS reads these when it loads, so the parts are imported afterwards.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = str(args.threads)
    packages = "control", "slycot", "numpy", "scipy", "numba", "statsmodels"
    print(f"{platform.machine()}, {os.cpu_count()} cores, BLAS threads: {args.threads}")
    print(", ".join(f"{package} {version(package)}" for package in packages), end="\n\n")
    print("| Work | Ours | Peer | Ours over the peer's |\n|---|---|---|---|")
    for part in args.parts or PARTS:
        for row in importlib.import_module(part).rows():
            print("|", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    main()
