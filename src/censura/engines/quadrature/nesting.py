"""Nested groups as a tree of scalar variables.

Axis 0 is the root of a block's mixing variable. Each effect of each term then has an axis, the
outermost groups' first. The tree has one vertex for each axis and each group of that axis's term.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from censura.engines.runs import offsets
from censura.kernels.arrays import Integers
from censura.kernels.effects.modes import Tree
from censura.parts.effects import GroupEffects


@dataclass(eq=False)
class Nesting:
    tree: Tree
    first_of_axis: Integers
    """The first vertex of each axis, and then their number."""
    first_child: Integers
    """Of each vertex but the leaves, and then the number of vertices."""
    axes: list[slice]
    """Those of each term, in the order of the terms."""
    vertices: list[Integers]
    """For each term, the vertex of each of its groups on the term's last axis."""
    leaf_of_row: Integers

    @property
    def n_axes(self) -> int:
        return len(self.first_of_axis) - 1

    @property
    def n_roots(self) -> int:
        return int(self.first_of_axis[1])

    @property
    def first_leaf(self) -> int:
        return int(self.first_of_axis[-2])

    @property
    def root_of_leaf(self) -> Integers:
        return self.tree.root[self.first_leaf :]

    @property
    def ancestors(self) -> Integers:
        """(leaves, axes): the vertices of each leaf's path."""
        path = [np.arange(self.first_leaf, len(self.tree.axis))]
        while len(path) < self.n_axes:
            path.insert(0, self.tree.parent[path[0]])
        return np.column_stack(path)

    def leaf_below(self, vertices: Integers) -> Integers:
        """The first leaf under each of some vertices of one axis."""
        while vertices[0] < self.first_leaf:
            vertices = self.first_child[vertices]
        return vertices - self.first_leaf

    def subtree_sums(self, by_leaf: np.ndarray) -> np.ndarray:
        """For each vertex, the sum over the leaves under it."""
        sums = np.concatenate([np.zeros(self.first_leaf, by_leaf.dtype), by_leaf])
        for axis in range(self.n_axes - 2, -1, -1):
            first, middle, last = self.first_of_axis[axis : axis + 3]
            sums[first:middle] = np.add.reduceat(sums[:last], self.first_child[first:middle])
        return sums


def outermost_first(terms: Sequence[GroupEffects]) -> list[int]:
    return sorted(range(len(terms)), key=lambda k: terms[k].group.max())


def nest(terms: Sequence[GroupEffects], block_of_row: Integers) -> Nesting:
    """The terms' groups must be nested."""
    place, n_roots = block_of_row, int(block_of_row.max()) + 1
    parents, roots = [np.zeros(n_roots, dtype=np.int64)], [np.arange(n_roots)]
    axes, vertices = [slice(0)] * len(terms), [place] * len(terms)
    above = 0
    for k in outermost_first(terms):
        group = terms[k].group
        parent = np.empty(group.max() + 1, dtype=np.int64)
        parent[group] = place
        order = np.argsort(parent, kind="stable")
        rank, parent = np.argsort(order), parent[order]
        axes[k] = slice(len(parents), len(parents) + len(terms[k].names))
        for _ in terms[k].names:
            parents.append(above + parent)
            above += len(roots[-1])
            roots.append(roots[-1][parent])
            parent = np.arange(len(parent))
        place, vertices[k] = rank[group], above + rank
    sizes = np.array([len(each) for each in roots])
    tree = Tree(np.repeat(np.arange(len(sizes)), sizes), *map(np.concatenate, (parents, roots)))
    first_child = n_roots + offsets(np.bincount(tree.parent[n_roots:]))
    return Nesting(tree, offsets(sizes), first_child, axes, vertices, place)
