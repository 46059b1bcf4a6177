"""The operators of larger spins and their kernels, against Kronecker products."""

import functools
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ftkw.algebra.multipoles import deviation
from ftkw.algebra.pauli import PauliSum
from ftkw.algebra.shifts import Shifts
from ftkw.blocks.kinds import basis_for
from ftkw.errors import InputError
from ftkw.kernels.full import shifts
from ftkw.kernels.threads import ThreadPool
from ftkw.model.cluster import Cluster
from ftkw.model.expressions import parse_operator
from ftkw.model.lattice import LATTICES
from ftkw.symmetry.detection import find_symmetry
from tests.larger import Spins

POOL = ThreadPool()


def ladder(rungs, sizes):
    return Cluster(LATTICES["ladder"], [[rungs]], [True], [round(2 * s) for s in sizes]), Spins(list(sizes) * rungs)


def matrix_of(operator, cluster):
    states = np.arange(cluster.multiplets.states)
    columns, values = Shifts(operator, cluster.multiplets).rows(states)
    np.add.at(matrix := np.zeros((len(states),) * 2, complex), (states[:, None], columns), values)
    return matrix


def matrix_on(block, terms):
    """Of an operator, from its products with each state of a block."""
    operator, (x, y), columns = block.operator(terms), block.vectors(2), []
    for state in np.eye(block.states):
        block.amplitudes(x)[:] = state
        operator.apply(x, y, POOL, a=operator.scale)
        columns.append(operator.space.amplitudes(y).copy())
    return np.transpose(columns)


SIZES = st.sampled_from([0.5, 1, 1.5, 2, 2.5, 3.5])
FACTORS = st.lists(st.tuples(st.integers(0, 1), st.sampled_from("xyz+-"), st.integers(1, 2)), min_size=1, max_size=2)


@settings(max_examples=20)
@given(SIZES, SIZES, FACTORS)
def test_products_and_powers_are_those_of_the_spin_matrices(first, second, factors):
    cluster, spins = ladder(1, (first, second))
    operator = parse_operator(" ".join(f"S{axis}[{site}]^{n}" for site, axis, n in factors), cluster, "key")
    expected = functools.reduce(np.matmul, (np.linalg.matrix_power(spins[site, a], n) for site, a, n in factors))
    np.testing.assert_allclose(matrix_of(operator, cluster), expected, atol=1e-10)
    mean = np.trace(expected) / spins.states
    spread = np.linalg.norm(expected - mean * np.eye(spins.states)) / spins.states**0.5
    found = operator.terms.get((0, 0), 0), deviation(operator, cluster.multiplets)
    np.testing.assert_allclose(found, (mean, spread), atol=1e-10)


@pytest.mark.parametrize(
    ("size", "first", "second"),
    [
        (1, "Sz[0]^3", "Sz[0]"),
        (2.5, "S[0].S[0]", "35/4"),
        (1, "(S[0].S[1])^3 + 2 (S[0].S[1])²", "S[0].S[1] + 2"),
        (0.5, "(S[0].S[1])**2", "3/16 - 0.5 S[0].S[1]"),
        (1.5, "(Sx[0] + i Sy[0])^2 (2 - Sz[1])", "2 S+[0] S+[0] - S+[0]^2 Sz[1]"),
        (1, "(S[0@0].S[1@0] + 1)^2", "(S[0@0].S[1@0])^2 + 2 S[0@0].S[1@0] + 2"),
    ],
)
def test_two_spellings_are_one_operator(size, first, second):
    cluster, _ = ladder(2, (size, size))
    assert (parse_operator(first, cluster, "key") - parse_operator(second, cluster, "key")).bound < 1e-12


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("S[0].S[1]^2", "in parentheses"),
        ("Sz[0]^-1", "from 1 to 8"),
        ("Sz[0]^1.5", "from 1 to 8"),
        ("(Sz[0] + Sz[1]", r'"\)" is missing'),
        ("Sz[0])", "cannot read"),
        ("()", "cannot read"),
        ("(((((Sz[0])))))", "parentheses within"),
        ("((1e50 Sz[0])^8)^8", "out of range"),
    ],
)
def test_mistakes_in_powers_are_named(text, message):
    with pytest.raises(InputError, match=message):
        parse_operator(text, ladder(1, (1, 1))[0], "key")


@pytest.mark.parametrize("longest_row", [2, 12, 4096])
@pytest.mark.parametrize("factor", ["Sz", "Sy"])
def test_the_product_on_the_whole_space(longest_row, factor):
    cluster, spins = ladder(2, (1, 1.5))
    operator = parse_operator(f"(S[0].S[3])^2 + 0.3 {factor}[1] Sx[2] S+[3] - {factor}[3] + Sx[0] + 2", cluster, "key")
    expected = spins.dot(0, 3) @ spins.dot(0, 3) + 0.3 * spins[1, factor[1]] @ spins[2, "x"] @ spins[3, "+"]
    expected += spins[0, "x"] - spins[3, factor[1]] + 2 * np.eye(spins.states)
    basis = basis_for([operator], False, None, cluster.multiplets)
    with mock.patch.object(shifts, "LONGEST_SEGMENT", longest_row):
        kernel = (space := basis.block(0)).operator(operator)
    x, y = space.vectors(2)
    space.randomise(x, (1,), POOL)
    kernel.apply(x, y, POOL, a=kernel.scale)
    np.testing.assert_allclose(space.amplitudes(y), expected @ space.amplitudes(x), atol=1e-11)
    assert not y[space.dimension :].any()
    kernel.apply_on_rows(x, np.array([3, 1]), rows := np.empty(64), POOL)
    np.testing.assert_array_equal(rows * kernel.scale, y.reshape(-1, 32)[[3, 1]].ravel())


@pytest.mark.parametrize(("rungs", "sizes"), [(3, (1, 0.5)), (2, (1.5, 1)), (2, (2, 0.5))])
@pytest.mark.parametrize("kept_bytes", [0, 1 << 30])
def test_the_sectors_hold_every_level_of_the_spins_and_no_other(rungs, sizes, kept_bytes, monkeypatch):
    monkeypatch.setattr("ftkw.blocks.orbits._KEPT_BYTES", kept_bytes)
    cluster, spins = ladder(rungs, sizes)
    operator = parse_operator("S[0@0].S[1@0] + 0.7 S[0@0].S[1@1] + 0.4 Sx[0@0]^2", cluster, "key")
    expected = sum(
        spins.dot(i, i + 1) + 0.7 * spins.dot(i, i + 3) + 0.4 * spins[i, "x"] @ spins[i, "x"]
        for i in range(0, 2 * rungs, 2)
    )
    symmetry = find_symmetry([operator], cluster.translations(), cluster.multiplets)
    assert symmetry.group.order == rungs * (4 - 2 * (cluster.bits % 2))
    basis, levels = basis_for([operator], False, symmetry, cluster.multiplets), []
    for sector, share in enumerate(basis.shares):
        space = basis.block(sector, is_complex=True)
        copies = round(share * spins.states / space.states)
        levels += list(np.linalg.eigvalsh(matrix_on(space, basis(operator)))) * copies
    np.testing.assert_allclose(sorted(levels), np.linalg.eigvalsh(expected), atol=1e-11)


@pytest.mark.parametrize("kept_bytes", [0, 1 << 30])
def test_a_probe_leads_between_sectors_with_the_moments_of_its_full_matrix(kept_bytes, monkeypatch):
    """Tr(O^+ H^m O H^n), summed over the sectors, does not depend on their bases."""
    monkeypatch.setattr("ftkw.blocks.orbits._KEPT_BYTES", kept_bytes)
    cluster, spins = ladder(3, (1, 0.5))
    hamiltonian = parse_operator("S[0@0].S[1@0] + 0.7 S[0@0].S[1@1]", cluster, "key")
    phases = np.exp(2j * np.pi * np.arange(3) / 3)
    probe = PauliSum.total(cluster.bits, [cluster.spin(2 * n, "x") * complex(phases[n]) for n in range(3)])
    h = sum(spins.dot(i, i + 1) + 0.7 * spins.dot(i, i + 3) for i in (0, 2, 4))
    o = sum(phases[n] * spins[2 * n, "x"] for n in range(3))
    symmetry = find_symmetry([hamiltonian], cluster.translations(), cluster.multiplets)
    basis = basis_for([hamiltonian], False, symmetry, cluster.multiplets)

    def moments(before, probe, after):
        power = np.linalg.matrix_power
        return np.array([np.vdot(probe, power(after, m) @ probe @ power(before, n)) for m, n in np.ndindex(3, 3)])

    total = 0
    for sector in symmetry.group.sectors:
        source = basis.block_of(sector, is_complex=True)
        target = source.operator(basis(probe)).space
        assert target.sector != sector
        before, after = (matrix_on(block, basis(hamiltonian)) for block in (source, target))
        total += moments(before, matrix_on(source, basis(probe)), after)
    np.testing.assert_allclose(total, moments(h, o, h), atol=1e-9)
