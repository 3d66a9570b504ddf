"""The groups as a measurement model, in the syntax that lavaan and semopy share."""

import re
import unicodedata

import numpy as np
from scipy.linalg import qr

from .._base import warn
from .._prepared import Adjustment
from ._scales import Scales

#: The words that R reserves, those that some release of lavaan misreads, and semopy's commands.
_RESERVED = re.compile(
    "if|else|repeat|while|function|for|in|next|break|TRUE|FALSE|NULL|Inf|NaN|NA"
    "|NA_(integer|real|complex|character)_|efa|intercept|DEFINE|START|BOUND|CONSTRAINT"
)
#: Each two lone columns take a term, and no program could fit half a million of those.
_MOST_LONE = 1000


def measurement_model(
    scales: Scales, warns_of_names: bool, adjustment: Adjustment | None
) -> tuple[str, list[str]]:
    """The text, and its name for each column of X. `adjustment` tells if effects are curved."""
    columns = scales.step.schema.columns
    titles = columns.titles
    n_common = scales.common.shape[1]
    factors = [f"f{label}" for label in range(len(scales.groups))]
    commons = [f"common{k + 1}" for k in range(n_common)]
    given = _distinct([*titles, *factors, *commons])
    names = given[: len(titles)]
    factors = given[len(titles) : len(given) - n_common]
    commons = given[len(given) - n_common :]
    is_used = (scales.labels >= 0) & scales.varies & ~scales.is_nominal
    usable = dict(zip(factors, (group[is_used[group]] for group in scales.groups), strict=True))
    groups = {factor: group for factor, group in usable.items() if len(group) > 1}
    lone = [names[group[0]] for group in usable.values() if len(group) == 1]
    if not groups:
        raise ValueError(
            "to_lavaan needs a group of at least 2 columns that vary and have an order. Give "
            "worded answers an ordered categorical dtype, or lower min_block_size."
        )
    if len(lone) > _MOST_LONE:
        raise ValueError(
            f"The model would have {len(lone):,} lone columns. Fit with min_block_size=2."
        )
    covariates, omissions = _covariates(scales, adjustment)
    spoken = np.union1d(np.flatnonzero(is_used), covariates)
    renamed = [column for column in spoken if names[column] != titles[column]]
    if renamed and warns_of_names:
        warn(
            f"lavaan and semopy cannot read the name of {columns.describe(renamed)}, so the model "
            "has another. Rename the table to match: to_lavaan(return_names=True) lists the names."
        )
    lines = [f"# {names[column]} is {_quoted(titles[column])}" for column in renamed]
    if len(nominal := np.flatnonzero((scales.labels >= 0) & scales.is_nominal)):
        warn(
            f"The model leaves out {columns.describe(nominal)}, as levels that have no order "
            "cannot measure a factor. If they have one, use an ordered categorical dtype."
        )
    if len(unused := np.flatnonzero((scales.labels >= 0) & ~is_used)):
        listed = ", ".join(names[column] for column in unused)
        lines.append(f"# Left out, as constant or unordered: {listed}")
    for omission in omissions:
        warn(omission)
        lines.append(f"# {omission}")
    lines += [_factor_line(factor, group, scales, names) for factor, group in groups.items()]
    measuring = np.sort(np.concatenate([*groups.values()]))
    items = [names[column] for column in measuring]
    lines += _common_lines(commons, scales.common[measuring], items, [*groups])
    lines += _lone_lines(lone, [*groups, *commons])
    if len(covariates):
        causes = " + ".join(names[column] for column in covariates)
        lines += [f"{names[column]} ~ {causes}" for column in np.flatnonzero(is_used)]
    return "\n".join(lines) + "\n", names


def _factor_line(factor: str, group: np.ndarray, scales: Scales, names: list[str]) -> str:
    """The first column sets the factor's unit and sign, so it is the one that loads highest.

    A pair tells only the product of its loadings, so they are made equal once standardised.
    """
    loadings = np.nan_to_num(scales.loadings)
    marker = group[loadings[group].argmax()]
    others = group[group != marker]
    if len(others) > 1:
        return f"{factor} =~ {' + '.join(names[column] for column in (marker, *others))}"
    (other,) = others
    ratio = np.copysign(_spread(scales, other) / _spread(scales, marker), loadings[group].prod())
    fixed = np.format_float_positional(ratio, 3, fractional=False, trim="-")
    return f"{factor} =~ 1*{names[marker]} + {fixed}*{names[other]}"


def _spread(scales: Scales, column: int) -> float:
    """lavaan takes a category for a standard normal variable that was cut."""
    terms = getattr(scales.step.reducer, "terms", None)
    if terms is None or scales.step.schema.is_categorical[column]:
        return 1.0
    return float(terms.spread[terms.columns == column][0])


def _lone_lines(lone: list[str], factors: list[str]) -> list[str]:
    """Free to correlate with all else, in the one way that both programs read rightly."""
    lines = [f"{name} ~ {' + '.join(factors)}" for name in lone]
    return lines + [f"{name} ~~ {' + '.join(lone[k + 1 :])}" for k, name in enumerate(lone[:-1])]


def _common_lines(
    commons: list[str], loadings: np.ndarray, names: list[str], factors: list[str]
) -> list[str]:
    """Each omits the first column of those before it, or they could be rotated into one another."""
    if not commons:
        return []
    order = qr(loadings.T, mode="r", pivoting=True)[1]
    lines = []
    for k, common in enumerate(commons):
        listed = [names[column] for column in (*order[k : k + 1], *np.sort(order[k + 1 :]))]
        lines.append(f"{common} =~ {' + '.join(listed)}")
        lines += [f"{common} ~~ 0*{other}" for other in [*factors, *commons[:k]]]
    return lines


def _covariates(scales: Scales, adjustment: Adjustment | None) -> tuple[np.ndarray, list[str]]:
    """Those that a regression can hold, and words for whatever else the fit allowed for."""
    roles = scales.model.roles
    strata = scales.model.strata
    numbers = np.delete(roles.given, [*roles.codes])
    numbers = numbers[(numbers < roles.n_shown) & ~scales.step.schema.is_categorical[numbers]]
    omissions = []
    if len(numbers) < len(roles.left_out) or strata.is_stratified or strata.pooled_by is not None:
        omissions.append(
            "The groups were found within strata, or given categories or annotations, and this "
            "model omits those. Fit it by group, or to columns that are freed of them."
        )
    if len(numbers) and adjustment and adjustment.form != "linear":
        omissions.append(
            f"The effects of {scales.step.schema.columns.describe(numbers)} are curved, and this "
            "model has only straight lines. Add columns for their powers."
        )
    return numbers, omissions


def _is_plain(character: str) -> bool:
    return character.isalpha() or character in "0123456789_."


def _readable(name: str) -> str:
    """The name itself if both languages read it as one variable."""
    if not all(map(_is_plain, name)):
        spaced = (c if _is_plain(c) else " " for c in unicodedata.normalize("NFC", name))
        name = "_".join("".join(spaced).split())
    return name if name[:1].isalpha() and not _RESERVED.fullmatch(name) else f"x{name}"


def _distinct(wanted: list[str]) -> list[str]:
    """A readable name for each. One that was readable already is never given to another."""
    readable = [*map(_readable, wanted)]
    result = [""] * len(wanted)
    taken = set()
    originals = set(wanted)
    for position, name in enumerate(readable):
        candidate = name
        copy = 1
        while candidate in taken or (candidate in originals and candidate != wanted[position]):
            copy += 1
            candidate = f"{name}_{copy}"
        taken.add(candidate)
        result[position] = candidate
    return result


def _quoted(name: str) -> str:
    """For a comment, with nothing that could end it or look like an operator."""
    escaped = (c if c.isprintable() and c not in '~;"\\' else f"\\u{{{ord(c):x}}}" for c in name)
    return f'"{"".join(escaped)}"'
