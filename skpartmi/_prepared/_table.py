"""The prepared table: rows or covariance matrices, cut into strata."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import vstack

from .._base import cached_property, is_name
from .._checks import Repairs
from .._data import (
    Roles,
    Schema,
    Table,
    group_rows,
    read_covariance,
    read_vector,
    row_keys,
    select,
    take_rows,
)
from .._partitions import Columns
from .._statistics import Moments, is_varying_covariate
from .._tables import frame_library, is_runs, row_index
from ._adjustment import Adjustment
from ._conditioning import coded_covariates, form_of_curves, form_of_values, has_leftovers
from ._matrix import (
    Matrix,
    adjustment_of_matrices,
    moments_of_matrices,
    pool_matrices,
    rows_of_matrix,
)
from ._preparation import Preparation
from ._sample import Sample, check_count
from ._signs import Signs, StratumRows

#: With more than a few strata of fewer rows, ranks and covariates' effects are read from all the
#: rows together, as a stratum's own would be too rough.
LEAST_STRATUM, FEW_SMALL_STRATA = 10, 2
#: Of the strata under so many rows, only so many are also weighed apart, which bounds the time.
_SMALL, _MOST_SMALL = 50, 100

Params = dict[str, Any]


class NoStrataError(ValueError):
    """Crossing leaves no stratum with two rows."""


class Reading(NamedTuple):
    """What the model that the user asked for says of how to read the table."""

    reads_codes: bool = False  # Whether digits held as text are categories.
    adapts: bool = True  # Whether the regression may suit itself to the strata and covariates,
    bends: bool = True  # and whether it may be curved.
    aligns: bool = True  # Whether a column may be reversed in a stratum.
    counts_rows: bool = False  # Whether to discount rows that are clearly like their neighbours.
    known_mean: Any = None


@dataclass(frozen=True)
class Prepared:
    table: Table  # All of X, checked and repaired. It has no rows if X was matrices.
    roles: Roles
    lengths: list[int] | None  # Of the runs, if X came as several.
    key_columns: np.ndarray  # The columns of X whose values say which stratum a row belongs to.
    keys: np.ndarray  # Those values, for each stratum. They have no columns if X came as a list.
    samples: list[Sample] = field(default_factory=list)  # One for each stratum,
    matrices: list[Matrix] = field(default_factory=list)  # or else one of these.
    is_stratified: bool = False  # Even if there is only one stratum.
    crossed: bool = False  # Whether covariates are conditioned on by cutting the strata further.
    is_pooled: bool = False  # Whether the strata are one sample, of which they are a covariate.
    repairs: Repairs = field(default_factory=Repairs)
    reading: Reading = field(default_factory=Reading)
    unpooled: list[Sample] = field(default_factory=list)  # The strata of a pooled sample.

    @property
    def columns(self) -> Columns:
        """Of X."""
        return self.table.schema.columns

    @property
    def strata(self) -> list[Any]:
        return self.samples or self.matrices

    @property
    def modelled(self) -> Columns:
        return self.strata[0].columns

    @classmethod
    def of_rows(
        cls, table: Table, roles: Roles, lengths: list[int] | None, params: Params, reading: Reading
    ) -> "Prepared":
        if lengths is not None and len(roles.strata):
            raise ValueError(
                "X is a list of runs, each of which is a stratum. Leave strata as None."
            )
        if lengths is None and not len(roles.strata):
            whole = sample_of(table, roles, False, **_settings(params, reading, 1.0))
            return cls(table, roles, lengths, roles.strata, np.zeros((1, 0)), [whole])
        keys = []
        samples = []
        for key, rows, count, share in _cells(table, row_keys(table, roles.strata, lengths)):
            if count < 2:
                _refuse_stratum(table, roles, key[0])
            keys.append(key[: len(roles.strata)])
            part = take_rows(table, rows)
            samples.append(sample_of(part, roles, False, **_settings(params, reading, share)))
        return cls(table, roles, lengths, roles.strata, np.array(keys), samples, is_stratified=True)

    @classmethod
    def of_matrices(
        cls,
        given: list[Any],
        n_samples: Any,
        location: Any,
        schema: Schema,
        params: Params,
        reading: Reading,
    ) -> "Prepared":
        columns = schema.columns
        roles = Roles.read(columns, params["given"], params["strata"])
        if len(roles.strata):
            raise ValueError("A matrix has no rows for strata to name. Pass a list of matrices.")
        if is_name(params["effective_n_samples"], "auto"):
            raise ValueError(
                "effective_n_samples='auto' needs the rows. Use fit, or give a number."
            )
        counts = _read_counts(n_samples, len(given))
        table = Table(schema, np.empty((0, columns.count)))
        modelled = select(table, roles.modelled).schema
        matrices = []
        for entries, count, centre in zip(given, counts, _each(location, len(given)), strict=True):
            root, correlation = read_covariance(entries, columns, count)
            matrix = Matrix(
                modelled.columns,
                correlation,
                root,
                count,
                None if centre is None else read_vector(centre, "location", columns),
                _worth(params["effective_n_samples"], count / sum(counts)),
                params["max_block_size"],
                params["n_blocks"],
                known_mean=reading.known_mean,
            )
            matrices.append(matrix.given(roles) if len(roles.given) else matrix)
        keys = np.zeros((len(given), 0))
        return cls(
            table,
            roles,
            None,
            roles.strata,
            keys,
            [],
            matrices,
            len(given) > 1,
            reading=reading,
        )

    @cached_property
    def preparation(self) -> Preparation:
        if self.matrices:
            adjustment = adjustment_of_matrices(self.matrices, self.roles)
        else:
            adjustment = self._adjustment
        return Preparation(self.table.schema, self.roles, adjustment, self._signs[0], self.repairs)

    def adjust(self, values: Any, columns: np.ndarray) -> Adjustment | None:
        """What frees anything that has the table's rows of its covariates and strata."""
        if self.lengths is None and not len(self.roles.left_out):
            return None
        forms = {sample.value_curves for sample in self.samples}
        form = next(form for form in ("fine", "flexible", "linear") if form in forms)
        return Adjustment.fit(values, columns, self.table, self.roles, self.lengths, form)

    @cached_property
    def _adjustment(self) -> Adjustment | None:
        modelled = self.roles.modelled
        return self.adjust(self.table.values, modelled[~self.table.schema.is_categorical[modelled]])

    @cached_property
    def _signs(self) -> tuple[Signs | None, list[np.ndarray]]:
        """Also the columns that are reversed in each stratum."""
        roles = self.roles
        if not (self.reading.aligns and self.is_stratified):
            return None, []
        worth = 1.0
        if self.matrices:
            strata = [rows_of_matrix(matrix, roles) for matrix in self.matrices]
        else:
            worth = float(np.mean([sample.row_worth for sample in self.samples]))
            table = Preparation(self.table.schema, roles, self._adjustment).free(
                self.table, self.lengths, False
            )
            directed = np.delete(roles.modelled, self.samples[0].unordered_columns())
            cells = _cells(table, row_keys(table, roles.strata, self.lengths))
            strata = [StratumRows.of(take_rows(table, c[1]), directed, worth) for c in cells]
        if (signs := Signs.fit(strata, worth, roles.strata)) is None:
            return None, []
        reversals = [*map(signs.find, strata)]
        if len(roles.strata):
            signs = replace(signs, keys=self.keys[:, 0].tolist(), reversals=reversals)
        return signs, reversals

    @property
    def signs(self) -> np.ndarray:
        """By stratum and modelled column, −1 where it is reversed to agree with the rest."""
        signs = np.ones((len(self.strata), self.roles.n_columns), np.int8)
        for row, columns in zip(signs, self._signs[1], strict=False):
            row[columns] = -1
        return signs[:, self.roles.modelled]

    def freed(self, aligns: bool) -> tuple[Table, Moments | None]:
        """As `Preparation.free` gives it; with its moments, if they are known already."""
        if self.matrices:
            signs = self.signs if aligns else np.abs(self.signs)
            return self.table, moments_of_matrices(self.matrices, self.roles, signs)
        if self._adjustment is None:
            return self.table, self.samples[0].raw_moments
        return self.preparation.free(self.table, self.lengths, aligns), None

    @property
    def has_covariates(self) -> bool:
        """Whether the samples hold any, for a likelihood to regress on."""
        return bool(self.samples) and self.samples[0].covariates is not None

    @property
    def n_small_strata(self) -> int:
        return sum(stratum.n_samples < LEAST_STRATUM for stratum in self.strata)

    def without_constant_covariates(self) -> "Prepared":
        covariates = [sample.covariates for sample in self.samples if sample.covariates]
        if not covariates or any(is_varying_covariate(c.in_memory()[0]).any() for c in covariates):
            return self
        return self.with_each(covariates=lambda _: None)

    def with_each(self, **changes: Callable[[Sample], Any]) -> "Prepared":
        samples = [
            replace(sample, **{name: change(sample) for name, change in changes.items()})
            for sample in self.samples
        ]
        return replace(self, samples=samples)

    def pool(self) -> "Prepared":
        """One sample, with each row's stratum as its last covariate."""
        samples = self.samples
        first = samples[0]
        parts = [sample.table.values for sample in samples]
        values = vstack(parts, "csc") if first.table.is_sparse else np.vstack(parts)
        weights = None
        if first.table.weights is not None:
            weights = np.hstack([sample.table.weights for sample in samples])  # type: ignore[misc]
        keys = self.keys[:, 0] if self.keys.shape[1] else np.arange(len(samples))
        known = np.repeat(keys, [part.shape[0] for part in parts])[:, None].astype(float)
        levels: list[Any] = [[]]
        if first.covariates:
            given = np.arange(len(self.roles.given))
            stacked = np.vstack([s.covariates.dense(given) for s in samples if s.covariates])
            known = np.hstack([stacked, known])
            levels = [*first.covariates.schema.levels, []]
        worth = first.effective_n_samples
        if worth not in (None, "auto"):
            worth = sum(sample.effective_n_samples for sample in samples)
        whole = replace(
            first,
            table=Table(first.table.schema, values, weights),
            covariates=Table(Schema(None, levels), known, weights),
            effective_n_samples=worth,
            is_pooled=True,
        )
        return replace(self, samples=[whole], is_stratified=False, is_pooled=True, unpooled=samples)

    def with_designs(self) -> "Prepared":
        """With the regression that suits the covariates."""
        if not (self.reading.adapts and self.has_covariates):
            return self
        prepared = self
        if codes := sorted({code for sample in self.samples for code in coded_covariates(sample)}):
            prepared = prepared.with_each(
                covariates=lambda sample: sample.covariates and sample.covariates.with_codes(codes)
            )
            prepared = replace(
                prepared, roles=replace(self.roles, codes=sorted({*codes, *self.roles.codes}))
            )
        if not self.reading.bends:
            return prepared
        prepared = prepared.with_each(curves=form_of_curves, value_curves=form_of_values)
        return prepared.with_each(has_leftovers=has_leftovers)

    def views(self, crosses: bool) -> tuple["Prepared", "Prepared | None"]:
        """The strata with their correlations shared; and, if there are several, each with its own.

        With `crosses`, each combination of the covariates' values counts as a stratum.
        """
        if self.matrices:
            if len(self.matrices) == 1:
                return self, None
            return replace(self, matrices=[pool_matrices(self.matrices)], is_pooled=True), self
        shared = apart = self
        if self.is_pooled:
            first = self.samples[0]
            samples = [
                replace(
                    sample,
                    effective_n_samples=first.effective_n_samples
                    and max(first.row_worth * sample.n_samples, 2.0),
                    memory=first.memory,
                )
                for sample in self.unpooled
            ]
            apart = replace(self, samples=samples, is_stratified=True, is_pooled=False)
        elif len(self.samples) > 1:
            shared = self.pool().with_designs()
        if crosses and apart.has_covariates:
            try:
                apart = apart.cross()
            except NoStrataError:
                return shared, None
        return shared, None if apart is shared else apart._worth_fitting()

    def _worth_fitting(self) -> "Prepared | None":
        """Those strata that have rows to spare, and not very many small ones."""
        sizes = np.array([sample.n_samples for sample in self.samples])
        taken = [s.design(s.curves).rank if s.covariates else 0 for s in self.samples]
        ranks = np.argsort(np.lexsort([-sizes, sizes >= _SMALL]))
        kept = np.flatnonzero(
            (sizes >= np.add(taken, 3)) & ((sizes >= _SMALL) | (ranks < _MOST_SMALL))
        )
        samples = [
            replace(
                self.samples[k], is_tabulated=self.samples[k].is_tabulated and sizes[k] >= _SMALL
            )
            for k in kept
        ]
        return replace(self, samples=samples, keys=self.keys[kept]) if samples else None

    def cross(self) -> "Prepared":
        """Cut each stratum further, into a sample for each combination of the covariates."""
        keys = []
        samples = []
        for stratum, sample in zip(self.keys, self.samples, strict=True):
            assert sample.covariates
            cells = row_keys(sample.covariates, np.arange(len(self.roles.given)), None)
            for key, rows, count, share in _cells(sample.table, cells):
                if count >= 2:  # A lone row in its cell shows no dependence.
                    keys.append(np.append(stratum, key))
                    samples.append(
                        replace(
                            sample,
                            table=take_rows(sample.table, rows),
                            covariates=None,
                            effective_n_samples=_worth(sample.effective_n_samples, share),
                        )
                    )
        key_columns = np.concatenate([self.key_columns, self.roles.given])
        if not samples:
            raise NoStrataError(
                f"No two rows agree in all of {self.columns.describe(key_columns)}, so nothing "
                "can be compared given them. Give fewer covariates, or merge their levels."
            )
        are_runs = self.is_stratified and not len(self.key_columns)
        known = np.zeros((len(keys), 0)) if are_runs else np.array(keys)
        return replace(
            self,
            key_columns=key_columns,
            keys=known,
            samples=samples,
            is_stratified=True,
            crossed=True,
        )


def sample_of(table: Table, roles: Roles, conditioned: bool, **settings: Any) -> Sample:
    """With `conditioned`, the covariates are constant in these rows and need no regression."""
    covariates = select(table, roles.given) if len(roles.given) and not conditioned else None
    return Sample(select(table, roles.modelled), covariates, **settings)


def _cells(table: Table, keys: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, float, float]]:
    """Each key that has any weight, with its rows, their weight and their share of all."""
    weights = np.ones(table.n_rows) if table.weights is None else table.weights
    total = weights.sum()
    for key, rows in group_rows(keys):
        if count := weights[rows].sum():
            yield key, rows, count, count / total


def _settings(params: Params, reading: Reading, share: float) -> dict[str, Any]:
    return {
        "effective_n_samples": _worth(params["effective_n_samples"], share),
        "max_block_size": params["max_block_size"],
        "n_blocks": params["n_blocks"],
        "numbers_are_codes": reading.reads_codes,
    }


def _worth(effective_n_samples: Any, share: float) -> Any:
    """The parameter, for this share of the rows."""
    if effective_n_samples in (None, "auto"):
        return effective_n_samples
    return max(effective_n_samples * share, 2.0)


def _read_counts(n_samples: Any, n_matrices: int) -> list[float]:
    counts = [*n_samples] if np.ndim(n_samples) == 1 else [n_samples] * n_matrices
    are_finite = all(isinstance(count, Real) and math.isfinite(count) for count in counts)
    if len(counts) != n_matrices or not are_finite:
        several = f", or one for each of the {n_matrices} matrices" * (n_matrices > 1)
        raise ValueError(f"n_samples must be a finite number{several}; got {n_samples!r}.")
    check_count(min(counts))
    return counts


def _each(location: Any, n_matrices: int) -> Any:
    """A location for each matrix."""
    if n_matrices == 1 or not is_runs([location]):
        return [location] * n_matrices
    if len(location) != n_matrices:
        raise ValueError(f"location needs one row for each of the {n_matrices} matrices.")
    if row_index(location) is None:
        return np.asarray(location) if frame_library(location) else location
    return [row for _, row in location.iterrows()]


def _refuse_stratum(table: Table, roles: Roles, key: float) -> None:
    if not len(roles.strata):
        raise ValueError(f"Run {key:g} has fewer than 2 rows. Drop it.")
    levels = table.schema.levels[roles.strata[0]]
    raise ValueError(
        f"strata has fewer than 2 rows at {levels[int(key)] if levels else float(key)!r} in "
        f"{table.schema.columns.describe(roles.strata)}. Drop or merge such strata; or, for a "
        "measurement, use given."
    )
