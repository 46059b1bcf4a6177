"""The benchmarks' models in QuSpin, through its public API."""

import os
from typing import Any

import numpy as np

from ftkw.input.magnet import Magnet

os.environ.setdefault("OMP_NUM_THREADS", "2")  # read when QuSpin is imported
os.environ.setdefault("OMP_WAIT_POLICY", "passive")  # or its idle threads would slow whatever is timed next

from quspin.basis import spin_basis_general  # noqa: E402
from quspin.operators import hamiltonian, quantum_LinearOperator  # noqa: E402

UNCHECKED = {"check_symm": False, "check_herm": False, "check_pcon": False}


def basis_of(sites: int, sector: bool) -> Any:
    """The sector is one of the four of the two spin-flip symmetries."""
    if sector:
        return spin_basis_general(sites, Nup=range(0, sites + 1, 2), pauli=0, zblock=(-np.arange(sites) - 1, 0))
    return spin_basis_general(sites, pauli=0)


def terms_of(magnet: Magnet) -> list[list[Any]]:
    """For diagonal exchange, in ladder operators, which store no zeros."""
    total: dict[tuple[int, int], np.ndarray] = {}
    for bond in magnet.bonds:
        total[bond.first, bond.second] = total.get((bond.first, bond.second), 0) + np.diag(bond.exchange)
    forms = {"zz": (0, 0, 4), "+-": (1, 1, 0), "-+": (1, 1, 0), "++": (1, -1, 0), "--": (1, -1, 0)}
    return [
        [name, [[c, i, j] for (i, j), axes in total.items() if abs(c := axes @ form / 4) > 1e-14]]
        for name, form in forms.items()
    ]


def stored(terms: list[list[Any]], basis: Any) -> Any:
    return hamiltonian(terms, [], basis=basis, dtype=np.float64, **UNCHECKED)


def matrix_free(terms: list[list[Any]], basis: Any) -> Any:
    return quantum_LinearOperator(terms, basis=basis, dtype=np.float64, **UNCHECKED)
