"""Start-up: `diurnal --help` beside importing pandas."""

import subprocess
import sys
import time

from benchmarks.bench import REPEATS, ratio, spread


def seconds(*arguments):
    began = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - began


def main():
    runs = [(seconds("-m", "diurnal", "--help"), seconds("-c", "import pandas")) for _ in range(3 * REPEATS)]
    ours, theirs = zip(*runs, strict=True)
    print(f"diurnal --help {spread(ours, ' s')}; import pandas {spread(theirs, ' s')}")
    ratio("Time", ours, theirs, "under 1")


if __name__ == "__main__":
    main()
