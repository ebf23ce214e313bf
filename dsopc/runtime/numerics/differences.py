"""Derivatives by central differences."""

from collections.abc import Callable, Sequence

from dsopc.runtime.numerics.arrays import Array


def central_differences(
    function: Callable[..., Array], centre: Sequence[Array], steps: Sequence[Array]
) -> tuple[Array, ...]:
    """The first derivatives, and then the upper triangle of the second."""

    def at(*moves: tuple[int, int]) -> Array:
        signs = dict(moves)
        return function(
            *[x + step * signs.get(axis, 0) for axis, (x, step) in enumerate(zip(centre, steps, strict=True))]
        )

    axes, here = range(len(steps)), at()
    sides = [(at((i, -1)), at((i, 1))) for i in axes]
    second = [
        (sum(sides[i]) - 2 * here) / steps[i] ** 2
        if i == j
        else sum(a * b * at((i, a), (j, b)) for a in (-1, 1) for b in (-1, 1)) / (4 * steps[i] * steps[j])
        for i in axes
        for j in axes[i:]
    ]
    return (*[(above - below) / (2 * step) for (below, above), step in zip(sides, steps, strict=True)], *second)
