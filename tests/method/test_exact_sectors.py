"""Diagonalisation in symmetry sectors, against Kronecker products."""

from pathlib import Path

import numpy as np
import pytest

from ftkw.algebra.pauli import PauliSum
from ftkw.errors import InputError
from ftkw.input.job import Job
from ftkw.method.exact import blocking, sector_sum, sectors
from ftkw.method.exact.lehmann import Measurement, Request
from ftkw.method.exact.sector_blocks import SectorBlocks
from ftkw.method.exact.strings import StringBlocks
from ftkw.model.bonds import spin_wave
from ftkw.running.exact import diagonalisation_of
from tests import dense
from tests.support import chain, write_input

OMEGA, ETA = np.array([-2.1, -0.6, 0.0, 0.3, 1.4]), 0.2
HONEYCOMB, RANDOM = {"kind": "honeycomb", "sites": 8}, np.random.default_rng(5).normal(size=(4, 3, 3)) / 2


def ring(exchange, **more):
    return {"bonds": [{"from": 0, "to": 0, "offset": [1], "exchange": exchange}], **more}


MODELS = {
    "Kitaev-Heisenberg": (HONEYCOMB, {"phi": 100}),
    "tilted honeycomb": ({"kind": "honeycomb", "supercell": [[2, -1], [1, 1]]}, {"phi": 100}),
    "Gamma": (HONEYCOMB, {"K": -1, "Gamma": 0.5, "J": 0.2}),
    "field along c*": ({"kind": "honeycomb", "supercell": [[2, -1], [1, 1]]}, {"K": 1, "field": [0.2] * 3}),
    "strained": (HONEYCOMB, {"K": [1, 1, 1.3], "J": 0.3}),
    "tilted square": ({"kind": "square", "supercell": [[2, 1], [-1, 2]]}, {"J": 1}),
    "square": ({"kind": "square", "supercell": [[2, 2], [-2, 2]]}, {"J": 1, "field": [0, 0, 0.3]}),
    "ferromagnet": (chain(6), {"J": -1}),
    "odd ring": (chain(7), {"J": 1}),
    "open chain": (chain(5, periodic=False), {"J": 1}),
    "Kramers": (chain(6 + 1), ring(RANDOM[0])),
    "no time reversal": (chain(6), ring(RANDOM[1], field=RANDOM[2, 0])),
    "hidden axes": (chain(6), ring(RANDOM[3] + RANDOM[3].T)),
    "spiral": (chain(6), ring([[1, 0.4, 0], [-0.4, 1, 0], [0, 0, 0.5]])),
    "no symmetry": (chain(5), dense.random_chain(5, 1)[0]),
    "two spins": (chain(2), {"J": 1}),
}


def job_of(lattice, model, **sections):
    return Job.read(Path(write_input(lattice=lattice, model=model, **sections)), [])


def blocks_of(magnet):
    return SectorBlocks(magnet.hamiltonian, magnet.cluster)


def silent(fraction, text):
    assert 0 <= fraction <= 1


@pytest.mark.parametrize("name", MODELS)
def test_sectors_give_the_lehmann_sums(name, monkeypatch):
    monkeypatch.setattr(sectors, "SMALL_SECTOR", 0)
    monkeypatch.setattr(sector_sum, "COLUMNS", 7)
    magnet = job_of(*MODELS[name]).magnet
    cluster, blocks, n = magnet.cluster, blocks_of(magnet), magnet.cluster.sites
    x, y, z = np.eye(3)
    allowed = np.exp(2j * np.pi * cluster.fractional @ np.linalg.inv(cluster.supercell)[:, 0])
    uniform, site = spin_wave(cluster, z), PauliSum.spin(n, 1, "+")
    pairs = [(o, o) for o in (uniform, spin_wave(cluster, x, allowed), spin_wave(cluster, y, allowed**0.37), site)]
    pairs += [(spin_wave(cluster, x, allowed), spin_wave(cluster, y, allowed)), (PauliSum.spin(n, 0, "z"), site)]
    observables = [site, PauliSum.spin(n, 0, "x") @ PauliSum.spin(n, 1, "y") + uniform @ uniform * 1j]
    energies, vectors = np.linalg.eigh(dense.matrix_of(magnet.hamiltonian))
    levels = [np.linalg.eigvalsh(h.toarray()).repeat(copies) for copies, h, *_ in blocks.matrices(silent)]
    np.testing.assert_allclose(np.sort(np.concatenate(levels)), energies, atol=1e-11)

    def elements(operator):
        return vectors.conj().T @ dense.matrix_of(operator) @ vectors

    strengths = np.array([elements(a).conj() * elements(b) for a, b in pairs])
    diagonals = np.array([elements(o).diagonal() for o in observables])
    poles = 1 / (OMEGA + 1j * ETA - (energies[:, None] - energies)[..., None])
    shapes, above = np.array([-poles.imag / np.pi, poles.real]), energies - energies[0]
    # All channels are taken with memory to spare. With none, two sectors are held at a time, whatever the channels.
    for betas, memory, channels in (([np.inf, 2.0], 1 << 40, len(pairs)), ([np.inf], 0, 2)):
        measurement = Measurement([[pair] for pair in pairs[:channels]], observables, OMEGA, ETA)
        strengths = strengths[:channels]
        request = Request.of(blocks.hamiltonian, blocks.change_basis, measurement, np.array(betas))
        for beta, found in zip(betas, blocks.averages(request, memory, silent), strict=True):
            weights = np.exp(-beta * above) if beta < np.inf else 1.0 * (above < 1e-9)
            weights /= weights.sum()
            spectra = np.tensordot(strengths * weights, shapes, ([1, 2], [1, 2])).swapaxes(0, 1)
            chi = np.tensordot(strengths * (weights - weights[:, None]), shapes, ([1, 2], [1, 2])).swapaxes(0, 1)
            peak = np.abs(strengths * weights).sum(axis=(1, 2)).max() / ETA
            np.testing.assert_allclose(found.spectra, spectra, atol=1e-6 * peak)
            np.testing.assert_allclose(found.chi, chi * [[[np.pi]], [[-1]]], atol=1e-6 * peak)
            np.testing.assert_allclose(found.static, (strengths @ weights).sum(axis=1), atol=1e-10)
            np.testing.assert_allclose(found.expectation, diagonals @ weights, atol=1e-10)


def test_the_command_reaches_a_ring_that_strings_alone_cannot_split(cli):
    """The XX ring is free fermions: S^z(Q = 0) is conserved, and at T = inf its square is 1/4 for each site."""
    name = write_input(
        lattice=chain(12), model=ring(np.diag([1, 1, 0])), spectrum={"q": ["0"]}, solver={"memory": "290MB"}
    )
    np.testing.assert_allclose(cli("exact", name, "-T", "inf", "--static")["S"], 0.25, atol=1e-12)
    job = job_of(chain(12), ring(np.diag([1, 1, 0])))
    occupied = np.arange(1 << 12)[:, None] >> np.arange(12) & 1
    momenta = 2 * np.pi * (np.arange(12) + (1 - occupied.sum(axis=1, keepdims=True) % 2) / 2) / 12
    expected = np.sort((occupied * np.cos(momenta)).sum(axis=1))
    np.testing.assert_allclose(diagonalisation_of(job, 1).levels(), expected, atol=1e-11)


@pytest.mark.parametrize(("sites", "phi", "kind", "size"), [(18, 90, StringBlocks, 256), (12, 100, SectorBlocks, 186)])
def test_the_cheaper_blocks_are_chosen(sites, phi, kind, size):
    magnet = job_of({"kind": "honeycomb", "sites": sites}, {"phi": phi}).magnet
    cluster = magnet.cluster
    way = blocking.blockings(magnet.hamiltonian, cluster)[0]
    assert isinstance(way, kind) and way.size <= 1.1 * size


def test_what_is_too_large_is_refused():
    job = job_of({"kind": "honeycomb", "sites": 24}, {"phi": 100})
    with pytest.raises(InputError, match=r"24 sites leave blocks of 3\d{5} states"):
        diagonalisation_of(job, 1).levels()
