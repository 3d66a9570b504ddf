"""The warnings that reading and screening give for real tables, where each may be a false alarm."""

import argparse
import warnings
from collections import Counter
from pathlib import Path

from common import read_csv

from skpartmi import MutualIndependenceClustering
from skpartmi._prepared import Reading, prepare
from skpartmi._tables import split_table

DEFAULTS = MutualIndependenceClustering().get_params()


def messages(X):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            prepare(split_table(X), None, None, DEFAULTS, Reading())
        except (TypeError, ValueError) as error:
            return [f"Refused: {error}"]
    return [str(warning.message) for warning in caught]


if __name__ == "__main__":
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("files", nargs="+", type=Path, help="CSV files with a header")
    counts = Counter()
    files = options.parse_args().files
    for path in files:
        for message in messages(read_csv(path)):
            counts["refusals" if message.startswith("Refused") else "warnings"] += 1
            print(f"{path.name}: {message[:170]}")
    print(f"{len(files)} tables, {counts['warnings']} warnings, {counts['refusals']} refusals")
