"""Refusing a job whose vectors do not fit in memory, with the changes that would make them fit."""

from __future__ import annotations

import math

from ftkw.blocks.kinds import basis_for
from ftkw.input.job import Job
from ftkw.input.values import size_text
from ftkw.planning.budget import PROGRAM_BYTES, Budget
from ftkw.planning.symmetries import symmetry_for


def require_vectors(budget: Budget, job: Job, count: int, vector_bytes: int, beside: int = 0) -> None:
    """Refuse a job whose `count` vectors, and `beside` bytes more, exceed the budget."""
    if (needed := count * vector_bytes + beside) + PROGRAM_BYTES <= budget.size:
        return
    magnet, spins, room = job.magnet, job.magnet.cluster.multiplets, budget.size - PROGRAM_BYTES - beside
    sizes = {"": vector_bytes}  # of a vector, by the keys that give it
    can_split = not job.given.sampling.sectors and job.given.solver.krylov == "lanczos"
    if can_split and (symmetry := symmetry_for(True, [magnet.hamiltonian], magnet.cluster)):
        basis = basis_for([magnet.hamiltonian], job.single, symmetry, spins)
        sizes["sampling.sectors = true"] = basis.block(0, is_complex=True).vector_bytes + basis.stored_bytes(1) // count
    if job.given.sampling.sectors and not spins.are_halves:  # the whole space needs no matrices
        whole = basis_for([magnet.hamiltonian], job.single, None, spins)
        size = count * whole.block(0, is_complex=True).vector_bytes + whole.stored_bytes(len(spins.twice))
        if 1.1 * size + PROGRAM_BYTES <= budget.size:
            budget.require(needed, job, "set sampling.sectors = false, which stores no matrix")
    if not job.single and job.given.solver.krylov == "lanczos":
        sizes |= {
            f"{keys} and ".removeprefix(" and ") + 'solver.precision = "single"': n // 2 for keys, n in sizes.items()
        }
    for keys, size in sizes.items():
        if 1.02 * count * size <= room:
            budget.require(
                needed, job, f"set {keys}, which fits in {size_text(1.02 * count * size + PROGRAM_BYTES + beside)}"
            )
    excess = count * vector_bytes / room if room > 0 else math.inf
    if not spins.are_halves:  # what they store grows with the cluster too
        excess = needed / max(1, budget.size - PROGRAM_BYTES)
    sites = magnet.cluster.sites - math.ceil(min(math.log2(excess), 99) * magnet.cluster.sites / spins.log2_states)
    budget.require(
        needed, job, f"choose a cluster of about {sites} sites or fewer" if sites > 0 else "free some memory"
    )
