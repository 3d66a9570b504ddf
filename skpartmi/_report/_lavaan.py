"""The groups as a measurement model, in the syntax that lavaan and semopy share."""

import re
import unicodedata

import numpy as np
from scipy.linalg import qr

from .._base import warn
from ._scales import Scales

#: The words that R reserves, and semopy's commands.
_RESERVED = re.compile(
    "if|else|repeat|while|function|for|in|next|break|TRUE|FALSE|NULL|Inf|NaN|NA"
    "|NA_(integer|real|complex|character)_|DEFINE|START|BOUND|CONSTRAINT"
)


def measurement_model(scales: Scales, warns_of_names: bool) -> tuple[str, list[str]]:
    """The text, and its name for each column of X."""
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
    if not is_used.any():
        raise ValueError(
            "to_lavaan needs a group with columns that vary and have an order. Give worded answers "
            "an ordered categorical dtype, or lower min_block_size."
        )
    covariates, context = _covariates(scales)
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
    if context:
        warn(context)
        lines.append(f"# {context}")
    groups = {
        factor: group[is_used[group]]
        for factor, group in zip(factors, scales.groups, strict=True)
        if is_used[group].any()
    }
    lines += _group_lines(groups, scales.loadings, names)
    used = np.flatnonzero(is_used)
    lines += _common_lines(commons, scales.common[used], [names[j] for j in used], [*groups])
    if len(covariates):
        causes = " + ".join(names[column] for column in covariates)
        lines += [f"{names[column]} ~ {causes}" for column in used]
    return "\n".join(lines) + "\n", names


def _group_lines(
    groups: dict[str, np.ndarray], loadings: np.ndarray, names: list[str]
) -> list[str]:
    """The first column sets the factor's unit and sign, so it is the one that loads highest."""
    lines = []
    for factor, group in groups.items():
        marker = group[np.nan_to_num(loadings[group]).argmax()]
        listed = [names[column] for column in (marker, *group[group != marker])]
        lines.append(f"{factor} =~ {' + '.join(listed)}")
    lone = [names[group[0]] for group in groups.values() if len(group) == 1]
    return lines + [f"{name} ~~ 0*{name}" for name in lone]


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


def _covariates(scales: Scales) -> tuple[np.ndarray, str]:
    """Those that a regression can hold, and words for whatever else the fit allowed for."""
    roles = scales.model.roles
    shown = roles.given[roles.given < len(scales.labels)]
    numeric = shown[~scales.step.schema.is_categorical[shown]]
    if len(numeric) == len(roles.left_out) and len(scales.model.strata.parts) == 1:
        return numeric, ""
    return numeric, (
        "The groups were found within strata or given categories, and this model omits those. "
        "Fit it by group, or to columns centred within each."
    )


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
