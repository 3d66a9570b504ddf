"""The package's imports point down, and its names are each defined once."""

import ast
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import skpartmi

ROOT = Path(skpartmi.__file__).parent
TREES = {
    path.relative_to(ROOT).with_suffix("").parts: ast.parse(path.read_text(encoding="utf-8"))
    for path in ROOT.rglob("*.py")
}
ORDER = """
    __main__ __init__ plot inspection datasets _estimator _legacy _models _parameters _report
    _covariance _pooling _independence _factor _grouping _exact _mcmc likelihoods _priors _target
    _prepared _checks _statistics _data _tables _partitions _repeat _progress _compiled _base
"""


def imported(module):
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = (*module[: -node.level], *filter(None, (node.module or "").split(".")))
            for name in node.names:
                choices = (*base, name.name), (*base, name.name, "__init__"), base
                yield next((c for c in choices if c in TREES), (*base, "__init__"))


def test_imports_point_down():
    rank = ORDER.split().index
    upward = [(a, b) for a in TREES for b in imported(a) if rank(b[0]) < rank(a[0])]
    assert not upward


def test_no_files_import_each_other_in_a_circle():
    graph = {module: set(imported(module)) for module in TREES}
    assert len([*TopologicalSorter(graph).static_order()]) == len(TREES)


def test_no_two_classes_share_a_name():
    nodes = (node for tree in TREES.values() for node in tree.body)
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert not [name for name, count in names.items() if count > 1 and name[0] != "_"]
