"""Every automatic choice, made once and before any engine runs.

In turn: the likelihood, from the parameters and from each column alone; how covariates are
conditioned on; the link graph, which may show that another likelihood is needed; the units that it
fuses; and the engine.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from . import _exact
from ._base import is_name, stored
from ._fitting import Fitted, Study, warn_of_misfit
from ._fitting import _engines as engines
from ._fitting._choice import Params, explicit_likelihood, given_flat, shorthand
from ._fitting._conditioning import Residuals, coded_covariates, form_of_curves
from ._fitting._needs import MAX_DENSE, needs_of, refusal
from ._fitting._parameters import resolve_prior
from ._fitting._study import FEW_SMALL_STRATA
from ._islands import MOST_COLUMNS
from ._priors import ChineseRestaurant, Constraints
from ._structure import (
    LARGE_GROUP,
    LEAST_ODDS,
    MOST_FITTED_WHOLE,
    LinkGraph,
    build_graph,
    find_islands,
    fuse_units,
    with_bridges,
)
from .likelihoods import Factor, Gaussian, Mixed, Multinomial, Student
from .likelihoods._base import Likelihood
from .likelihoods._engine import Carving, Engine, Need, Task
from .likelihoods._strata import combine

#: Past this many columns one dense model is slow, so islands are used wherever they can be.
_WIDE = 2000
#: Past so many units the chains take longer than islands do on thousands, so a table that falls
#: into islands is solved by them. Other priors than the default pair off independent columns,
#: which islands cannot show, so there the chains run for as long as they may converge.
_MANY_UNITS, _MANY_UNITS_UNDER_OTHER_PRIORS = 50, 500
#: A larger island is as hard for the chains as the whole table.
_SMALL_ISLAND = 100
#: Past this many columns users expect chains, so an exact fit has their diagnostics' keys.
_ALWAYS_EXACT = 8


@stored("plan")
@dataclass(frozen=True)
class Plan:
    """What was chosen, for ``summary()``."""

    likelihood: str
    sampler: str
    reason: str | None = None  # Why the data chose that likelihood.
    is_crossed: bool = False  # Whether covariates are conditioned on by stratifying.
    is_fused: bool = False
    is_by_islands: bool = False
    is_linear: bool = False  # Whether some pairs were compared by their correlation alone.
    codes: str | None = None  # Words for the numeric covariates that were taken as categories.

    @classmethod
    def of_format_2(cls, fitted: Fitted, sampler: Any) -> tuple["Plan", Fitted]:
        """Earlier formats kept these choices as notes. Also the fit without those that repeat."""
        notes = [note for note in fitted.notes if "beyond doubt" not in note]
        plan = cls(
            fitted.name,
            sampler if is_name(sampler, "exact", "islands") else "mcmc",
            is_fused=len(notes) < len(fitted.notes),
            is_by_islands=is_name(sampler, "islands"),
        )
        return plan, replace(fitted, notes=notes)

    @property
    def approximations(self) -> list[str]:
        named = {
            "the links that were fixed from the start": self.is_fused,
            "the split into islands": self.is_by_islands,
        }
        return [name for name, is_made in named.items() if is_made]

    def describe(self) -> list[str]:
        sentences = {
            f"The {self.likelihood} likelihood was chosen as {self.reason}.": self.reason,
            f"The values of {self.codes} act as names, and were taken as categories.": self.codes,
            "Each combination of the covariates' values was fitted apart.": self.is_crossed,
            "Columns whose dependence is beyond doubt were kept together from the start.": (
                self.is_fused
            ),
            "The table was solved by islands: sets of columns with no evident link between them.": (
                self.is_by_islands
            ),
            "Dependence that shows no correlation was not looked for in every pair.": (
                self.is_linear
            ),
        }
        return [sentence for sentence, holds in sentences.items() if holds]


class Planner:
    """Makes the choices in turn, and holds what they leave for the engine."""

    study: Study
    task: Task
    engine: Engine
    graph: LinkGraph | None = None
    _reason: str | None = None  # Set if the data choose the likelihood, and may yet change it.
    _is_fused = False

    def __init__(self, study: Study, params: Params) -> None:
        self.study = study.without_constant_covariates()
        self._params = params
        self._needs = needs_of(study, params)
        self._adapt_regression()
        self._take(self._first_likelihood())
        for need, name in [(Need.N_BLOCKS, "n_blocks"), (Need.VARIANCE, "min_explained_variance")]:
            if self._reason and need in self._needs and self._refusal(self.task.likelihood):
                self._turn_to_factor(f"no other takes {name} here")
        if words := self._refusal(self.task.likelihood):
            raise ValueError(words)
        if not self._reason:
            warn_of_misfit(self.task.likelihood, self.study.samples)
        self._condition()
        if self._fuses:
            self._read_links()
        if self._fuses:
            self._fuse()
        self.engine = self._choose_engine()

    @property
    def plan(self) -> Plan:
        graph = self.graph if self._fuses and self.study.samples else None
        roles = self.study.roles
        return Plan(
            self.task.likelihood._name,
            self.engine.name,
            self._reason,
            self.study.crossed,
            self._is_fused,
            self.task.carving is not None,
            graph is not None and graph.n_cores > 1 and not graph.is_tabulated,
            self.study.columns.describe(roles.given[roles.codes]) if roles.codes else None,
        )

    def _take(self, likelihood: Likelihood) -> None:
        study = self.study
        params = self._params
        constrain = partial(
            Constraints,
            study.modelled,
            must_link=study.roles.renumber(study.columns, params["must_link"], "must_link"),
            cannot_link=study.roles.renumber(study.columns, params["cannot_link"], "cannot_link"),
            n_blocks=params["n_blocks"],
            max_block_size=params["max_block_size"],
            left_out=study.roles.shown_left_out.tolist(),
        )
        prior = resolve_prior(params["prior"])
        self.task = Task(likelihood, study.strata, prior, params, constrain)

    def _adapt_regression(self) -> None:
        """Suit the regression to the strata and covariates, unless the user has stated a model."""
        likelihood = explicit_likelihood(self._params)
        stated = {**self._params, **(vars(likelihood) if likelihood else {})}
        is_stated = stated["criterion"] != "bayes" or stated["pseudocounts"] != "auto"
        is_stated |= stated["mean"] is not None or np.ndim(stated["scale_matrix"]) > 0
        can_regress = not likelihood or Need.MEASUREMENTS in likelihood._supports
        if is_stated or not can_regress or not self.study.samples:
            return
        if self.study.n_small_strata > FEW_SMALL_STRATA:
            self.study = self.study.pool()
        study = self.study
        if not study.has_covariates:
            return
        if codes := sorted({code for sample in study.samples for code in coded_covariates(sample)}):
            study = study.with_each(
                covariates=lambda s: s.covariates and s.covariates.with_codes(codes)
            )
            study = replace(study, roles=replace(study.roles, codes=codes))
        if not isinstance(likelihood, Gaussian | Student):
            study = study.with_each(curves=form_of_curves)
        self.study = study

    def _first_likelihood(self) -> Likelihood:
        params = self._params
        if likelihood := explicit_likelihood(params):
            return likelihood
        samples = self.study.samples
        categorical = np.flatnonzero(samples[0].table.schema.is_categorical if samples else [])
        if set(given_flat(params)) - {"n_bins", "nu", "scale_matrix"}:  # These name a model.
            return shorthand(Multinomial if len(categorical) else Gaussian, params)
        if len(categorical):
            fault: str | None = f"categories in {self.study.modelled.describe(categorical)}"
        else:
            fault = _fault(self.study)
        if fault:
            self._reason = f"X has {fault}"
        else:
            self._reason = "the numbers look normal" if samples else "X is a matrix of covariances"
        return shorthand(Mixed if fault else Gaussian, params)

    def _turn_to_factor(self, reason: str) -> None:
        """Unless it would ignore a prior that the user stated, or cannot take the table."""
        if not self._states_prior and not self._refusal(Factor()):
            self._reason = reason
            self.graph = None
            self._take(Factor())

    @property
    def _states_prior(self) -> bool:
        return bool({"nu", "scale_matrix"} & set(given_flat(self._params)))

    def _condition(self) -> None:
        """Wherever it is possible, regression suits a wide table, and beats small strata."""
        study = self.study
        likelihood = self.task.likelihood
        can_regress = Need.MEASUREMENTS in likelihood._supports
        if (
            not study.has_covariates
            or study.is_pooled
            or (study.modelled.count > _WIDE and can_regress)
        ):
            return
        if likelihood._stratifies(study.samples[0]):
            crossed = study.cross()
            if not can_regress or crossed.n_small_strata <= FEW_SMALL_STRATA:
                self.study = crossed
                self._take(likelihood)

    @property
    def _fuses(self) -> bool:
        likelihood = self.task.likelihood
        return likelihood._fuses or (bool(self._reason) and isinstance(likelihood, Gaussian))

    def _read_links(self) -> None:
        graph = self.graph = build_graph(self.task, is_thorough=True)
        if self._reason and (self._params["n_blocks"] or 0) > graph.n_cores:
            self._turn_to_factor("n_blocks asks for more groups than are independent")
        if graph.curved and isinstance(self.task.likelihood, Gaussian):
            pair = self.study.modelled.describe(graph.curved[0])
            self._reason = f"{pair} depend beyond correlation"
            self._take(shorthand(Mixed, self._params))

    def _fuse(self) -> None:
        """A stated Gaussian prior is left to weigh the links that its block score can see."""
        assert self.graph
        is_stated = self._states_prior and isinstance(self.task.likelihood, Gaussian)
        free = self._constraints()
        least_size = LARGE_GROUP if is_stated else 2
        self.task.fused = fuse_units(self.graph.links, self.task, free, least_size)
        self._is_fused = self._constraints().layout.n_free < free.layout.n_free
        links, log_odds = self.graph.weak_links(LEAST_ODDS)
        is_narrow = self.study.modelled.count <= MOST_FITTED_WHOLE
        if len(links) and is_narrow and self._is_fused and not self._states_prior:
            self.task.bridge = partial(with_bridges, links=links, log_odds=log_odds)

    def _constraints(self) -> Constraints:
        """A wide table is not fitted yet, so its constant columns are not known."""
        count = self.study.modelled.count
        if count > MOST_FITTED_WHOLE:
            return self.task.constraints(np.ones(count, bool))
        return self.task.constraints(combine(self.task.models).informative)

    def _candidates(self, likelihood: Likelihood) -> list[Engine]:
        """The engines that the `sampler` parameter allows, the most general last."""
        sampler = self._params["sampler"]
        if engine := likelihood._engine(sampler):
            return [engine]
        by_name = {
            "auto": [engines.CHAINS, engines.ISLANDS],
            "greedy": [engines.GREEDY, engines.GREEDY_ISLANDS],
            "islands": [engines.ISLANDS],
            "exact": [engines.EXACT],
        }
        return by_name.get(sampler if isinstance(sampler, str) else "", [engines.CHAINS])

    def _refusal(self, likelihood: Likelihood) -> str | None:
        """None if any candidate can serve; otherwise why the one for this width cannot."""
        sampler = self._params["sampler"]
        found = [refusal(self._needs, likelihood, e, sampler) for e in self._candidates(likelihood)]
        return found[-1 if Need.WIDTH in self._needs else 0] if all(found) else None

    def _choose_engine(self) -> Engine:
        likelihood = self.task.likelihood
        sampler = self._params["sampler"]
        able = [
            engine
            for engine in self._candidates(likelihood)
            if not refusal(self._needs, likelihood, engine, sampler)
        ]
        if Need.ISLANDS in able[-1].needs and self._carve(is_optional=len(able) > 1):
            return able[-1]
        if able[0] is not engines.CHAINS:
            return able[0]
        joint = combine(self.task.models)
        target = self.task.constraints(joint.informative).target(joint.blocks, self.task.prior)
        if not is_name(sampler, "auto"):
            return engines.CHAINS if len(target.units) > 1 else engines.EXACT_FOR_CHAINS
        if not _exact.is_quick(target):
            return engines.CHAINS
        expects_chains = self._is_fused and self.study.modelled.count > _ALWAYS_EXACT
        return engines.EXACT_FOR_CHAINS if expects_chains else engines.EXACT

    def _carve(self, is_optional: bool) -> bool:
        """Cut the table into islands; unless they are optional, and it needs or suits none."""
        task = self.task
        count = self.study.modelled.count
        is_batched = count > MOST_FITTED_WHOLE and len(self.study.samples) == 1
        is_batched &= Need.BATCHES in task.likelihood._supports
        is_optional &= not (is_batched and count > _WIDE)
        constraints = self._constraints()
        n_units = constraints.layout.n_free
        is_sparing = isinstance(task.prior, ChineseRestaurant) and is_name(
            task.prior.concentration, "auto"
        )
        many = _MANY_UNITS if is_sparing else _MANY_UNITS_UNDER_OTHER_PRIORS
        if is_optional and not is_name(self._params["max_iter"], "auto"):
            return False
        if is_optional and n_units <= many and not is_batched:
            return False
        if is_optional and is_batched and constraints.sizes.max() > MOST_COLUMNS:
            return False  # It would be predicted in pieces.
        graph = self.graph = self.graph or build_graph(task, is_thorough=False)
        islands, is_cut = find_islands(graph, constraints)
        heads = np.unique(constraints.layout.unit_of, return_index=True)[1]
        largest = np.bincount(islands[heads]).max()
        if is_optional and (is_cut.any() or largest > min(_SMALL_ISLAND, n_units / 2)):
            return False
        vectors = graph.strata[0].by_column() if is_batched and count <= MAX_DENSE else None
        task.carving = Carving(islands, graph.cores, is_cut, is_batched, vectors)
        return True


def _fault(study: Study) -> Any:
    """Words for how the numbers are not normal, or None."""
    columns = study.modelled
    for sample in study.samples:
        if fault := sample.shape.fault(columns, n_samples=len(study.samples)):
            return fault
    for sample in study.samples if study.has_covariates else ():
        # What a straight line leaves of a covariate's effect would join these columns.
        residuals = Residuals(sample, "linear", ranks=False)
        if len(curved := np.union1d(*map(residuals.curved, ["flexible", "fine"]))) > 1:
            return f"a covariate with a curved effect on {columns.describe(curved)}"
        if len(uneven := residuals.uneven()):
            return f"a covariate that changes the spread of {columns.describe(uneven)}"
    return None
