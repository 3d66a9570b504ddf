"""How often `compare` rejects at 0.05, and whether `check_key`'s probabilities come true.

Three scales of five items, with loadings from 0.5 to 0.8 and factors that correlate by 0.3.
"""

import warnings

import numpy as np
import pandas as pd
from common import parser, print_table

from skpartmi import MutualIndependenceClustering
from skpartmi.inspection import check_key, compare

SCALES = np.repeat(range(3), 5)
LOADINGS = np.tile([0.7, 0.8, -0.6, 0.5, 0.7], 3)
MOVED = np.r_[1, SCALES[1:]]
MODEL = MutualIndependenceClustering(likelihood="factor")


def sample(rng, n_rows, scales=SCALES, loadings=LOADINGS, between=0.3):
    traits = np.sqrt(between) * rng.standard_normal((n_rows, 1))
    traits = traits + np.sqrt(1 - between) * rng.standard_normal((n_rows, 4))
    noise = rng.standard_normal((n_rows, len(scales)))
    return traits[:, scales] * loadings + noise * np.sqrt(1 - loadings**2)


def rows(sizes, alter=lambda X: X, **last):
    """The last population differs."""

    def make(rng):
        parts = [sample(rng, size) for size in sizes[:-1]]
        parts.append(alter(sample(rng, sizes[-1], **last)))
        return np.vstack(parts), np.repeat(range(len(sizes)), sizes)

    return make


def subjects(scales):
    """Ten against ten, of 60 rows. In each subject, one item has a scale of its own choice."""

    def run(rng, usual):
        return sample(rng, 60, np.where(np.arange(15) == rng.integers(15), rng.integers(3), usual))

    return lambda rng: ([run(rng, s) for s in [SCALES] * 10 + [scales] * 10], [0] * 10 + [1] * 10)


SAME_GROUPS = {
    "nothing, 200 + 200": rows([200, 200]),
    "nothing, 3 x 100": rows([100, 100, 100]),
    "means and scales, 500 + 100": rows([500, 100], lambda X: 3 * X + np.arange(15)),
    "Likert cuts, 500 + 100": rows([500, 100], lambda X: (X + 1).round().clip(-2, 2)),
    "loadings x 0.7, 500 + 100": rows([500, 100], loadings=0.7 * LOADINGS),
    "loadings x 0.7, 100 + 500": rows([100, 500], loadings=0.7 * LOADINGS),
    "loadings x 0.7, 2000 + 2000": rows([2000, 2000], loadings=0.7 * LOADINGS),
    "factors correlate 0.6, 500 + 500": rows([500, 500], between=0.6),
    "nothing, 10 + 10 subjects": subjects(SCALES),
}
OTHER_GROUPS = {
    "one item moves, 50 + 50": rows([50, 50], scales=MOVED),
    "one item moves, 100 + 100": rows([100, 100], scales=MOVED),
    "one item moves, 200 + 200": rows([200, 200], scales=MOVED),
    "one item moves, 10 + 10 subjects": subjects(MOVED),
    "one item is noise, 400 + 400": rows([400, 400], loadings=np.r_[0, LOADINGS[1:]]),
    "two scales merge, 200 + 200": rows([200, 200], scales=SCALES.clip(min=1)),
    "a scale splits, 200 + 200": rows([200, 200], scales=np.r_[3, 3, SCALES[2:]]),
}


def rejections(rng, n_tables, n_jobs):
    for cases, count in (SAME_GROUPS, n_tables), (OTHER_GROUPS, n_tables // 4):
        for name, make in cases.items():
            settings = {"n_permutations": 39, "n_jobs": n_jobs, "random_state": rng}
            pvalues = np.array(
                [compare(MODEL, *make(rng), **settings).pvalue for _ in range(count)]
            )
            yield {"what differs": name, "tables": count, "rejected": np.mean(pvalues <= 0.05)}


def clusters(rng, n_tables, n_jobs):
    """Donors, who are not named, differ in their means alone. The first case has no donors."""
    for n_donors, size, spread in (2, 320, 0.0), (4, 200, 0.45), (8, 80, 0.45), (20, 40, 0.45):
        outcomes = []
        for _ in range(n_tables // 4):
            X = np.vstack([sample(rng, size) + rng.normal(0, spread, 15) for _ in range(n_donors)])
            by = np.arange(len(X)) < len(X) / 2
            with warnings.catch_warnings(record=True, action="always") as heard:
                found = compare(MODEL, X, by, n_permutations=39, n_jobs=n_jobs, random_state=rng)
            is_rejected = found.pvalue <= 0.05
            is_doubted = any("Neighbouring" in str(warning.message) for warning in heard)
            outcomes.append([is_rejected, is_doubted, is_rejected and not is_doubted])
        shares = zip(["rejected", "warned", "rejected silently"], np.mean(outcomes, 0), strict=True)
        yield {"donors": n_donors, "rows each": size, "spread": spread, **dict(shares)}


def calibration(rng, n_tables, n_jobs):
    """Small samples and weak items, with about one entry of the key in seven wrong."""
    claims, truths = [], []
    for _ in range(n_tables):
        key = np.where(rng.random(15) < 0.2, rng.integers(3, size=15), SCALES)
        X = sample(rng, rng.choice([50, 100, 200]), loadings=0.85 * LOADINGS)
        found = check_key(
            MODEL, X, dict(enumerate(key)), n_resamples=25, n_jobs=n_jobs, random_state=rng
        )
        claims += [*found["probability"]]
        truths += [*(key == SCALES)]
    table = pd.DataFrame({"claimed": claims, "right": truths})
    bins = table.groupby(pd.cut(table["claimed"], [-1, 0.05, 0.3, 0.7, 0.95, 1]))
    return bins.mean().assign(items=bins.size()).to_dict("records")


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--tables", type=int, default=200)
    arguments = options.parse_args()
    for measure in rejections, clusters, calibration:
        rng = np.random.default_rng(arguments.seed)
        print_table([*measure(rng, arguments.tables, arguments.jobs)])
