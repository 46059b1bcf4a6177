"""The product in a symmetry sector, against the memory floor, the product in a whole space, and the released commit.

The floor is `y = x - y` on the same two vectors. Costs are for each real number and bond. The whole space is that of
the honeycomb cluster whose vector is nearest in size, with the same couplings. `kitaev-heisenberg` has 24 and 32 sites,
`sites36` compares 32 with 36 and takes 18 GB, and `rucl3` has Gamma and J3 on 24 sites.
usage: bench_sectors.py [kitaev-heisenberg] [rucl3] [sites36] [--sites 24 32] [--threads 2] [--precision single]
"""

import argparse
import contextlib
import math
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from ftkw.blocks.kinds import basis_for
from ftkw.kernels.threads import ThreadPool
from ftkw.method.operators import Operators
from ftkw.symmetry.detection import find_symmetry

sys.path.append(str(Path(__file__).resolve().parents[1]))  # this script is started by its path
from scripts.benchmarks.kernel import SUPERCELLS, magnet_of, subtract
from scripts.measuring import ROOT, environment, hardware, header, medians, released, row

KITAEV_HEISENBERG, RUCL3 = "phi = 100", "J = -0.5\nK = -5\nGamma = 2.5\nJ3 = 0.5"
CLUSTERS = {24: "sites = 24", 32: "sites = 32", 36: "size = [3, 6]"}
PRODUCTS_IN_TURN = 10
# Both commits can run this. It takes some products for each line that it reads.
WORKER = f"""
import sys
from ftkw.input.job import Job
from ftkw.kernels.threads import ThreadPool
from ftkw.method.operators import Operators
from ftkw.symmetry.detection import find_symmetry
magnet, pool = Job.parse(sys.argv[1]).magnet, ThreadPool(int(sys.argv[2]))
symmetry = find_symmetry([magnet.hamiltonian], magnet.cluster.translations())
operators = Operators.of(magnet.hamiltonian, single=sys.argv[3] == "True", symmetry=symmetry)
x, y = operators.space.vectors(2)
operators.space.randomise(x, (1,), pool)
for _ in sys.stdin:
    for _ in range({PRODUCTS_IN_TURN}):
        operators.hamiltonian.apply(x, y, pool, c=-1.0)
    print(flush=True)
"""


def sector_works(
    model: str, sites: int, is_complex: bool, single: bool, pool: ThreadPool
) -> tuple[dict[str, Callable[[], object]], int, int]:
    """Return the products and the floor in one sector, the real numbers of a vector, and the bonds."""
    magnet = magnet_of("honeycomb", CLUSTERS[sites], model)
    symmetry = find_symmetry([magnet.hamiltonian], magnet.cluster.translations())
    group, terms = symmetry.group, symmetry(magnet.hamiltonian)
    sector = next(s for s in reversed(group.sectors) if group.is_real(s) != is_complex)
    space = basis_for([magnet.hamiltonian], single, symmetry, None).block_of(sector, is_complex)
    x, y = space.vectors(2)
    space.randomise(x, (1,), pool)
    tailored, general = space.operator(terms, often=True), space.operator(terms)
    xs, ys = (np.array_split(vector, pool.threads) for vector in (x, y))
    works: dict[str, Callable[[], object]] = {
        "sector": lambda: tailored.apply(x, y, pool, c=-1.0),
        "general": lambda: general.apply(x, y, pool, c=-1.0),
        "floor": lambda: pool.split(lambda k, _: subtract(xs[k], ys[k]), pool.threads),
    }
    return works, space.dimension, len({(bond.first, bond.second) for bond in magnet.bonds})


def compare(model: str, sites: int, is_complex: bool, single: bool, pool: ThreadPool) -> None:
    works, numbers, bonds = sector_works(model, sites, is_complex, single, pool)
    like = min(SUPERCELLS, key=lambda n: abs(n - math.log2(numbers) + (model == RUCL3)))  # Its H is complex.
    whole = Operators.of(magnet_of("honeycomb", f"supercell = {SUPERCELLS[like]}", model).hamiltonian, single=single)
    u, v = whole.space.vectors(2)
    whole.space.randomise(u, (1,), pool)
    t = medians(works | {"whole": lambda: whole.hamiltonian.apply(u, v, pool, c=-1.0)}, 5 if sites > 24 else 100)
    own, other = t["sector"] / numbers / bonds, t["whole"] / whole.space.dimension / (bonds * like / sites)
    kind, ratios = (
        "complex" if is_complex else "real",
        (t["sector"] / t["floor"], own / other, t["general"] / t["sector"]),
    )
    row(sites, kind, 1e3 * t["sector"], 1e9 * own, *ratios)


def growth(single: bool, pool: ThreadPool) -> None:
    header(
        "sector", "32 sites, ms", "over the floor", "36 sites, ms", "over the floor", "growth for each number and bond"
    )
    for is_complex in (False, True):
        each = {sites: sector_works(KITAEV_HEISENBERG, sites, is_complex, single, pool) for sites in (32, 36)}
        t = medians({f"{name} {sites}": each[sites][0][name] for sites in each for name in ("sector", "floor")}, 4)
        small, large = (t[f"sector {sites}"] / math.prod(each[sites][1:]) for sites in each)
        cells = [
            x for sites in each for x in (round(1e3 * t[f"sector {sites}"]), t[f"sector {sites}"] / t[f"floor {sites}"])
        ]
        row("complex" if is_complex else "real", *cells, large / small)
        del each


@contextlib.contextmanager
def worker(variables: dict[str, str], single: bool, threads: int) -> Iterator[Callable[[], object]]:
    """Yield a function that lets another process take some products of RuCl3, and waits for them."""
    source = f'[lattice]\nkind = "honeycomb"\nsites = 24\n[model]\n{RUCL3}'
    arguments = [sys.executable, "-c", WORKER, source, str(threads), str(single)]
    with subprocess.Popen(
        arguments, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0, env=variables
    ) as process:

        def work() -> None:
            assert process.stdin and process.stdout
            process.stdin.write(b"\n")
            if not process.stdout.readline():
                sys.exit("the process that takes the products has failed")

        yield work


def against_release(single: bool, threads: int) -> None:
    with worker(environment(ROOT), single, threads) as now, worker(released(), single, threads) as before:
        t = medians({"now": now, "before": before}, 30)
    header("RuCl3, 24 sites, ms", "released", "times as fast")
    row(*(1e3 * t[name] / PRODUCTS_IN_TURN for name in t), t["before"] / t["now"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="NAME", default=["kitaev-heisenberg", "rucl3"])
    parser.add_argument("--sites", type=int, nargs="+", default=[24, 32], choices=[24, 32])
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--precision", choices=["single", "double"], default="single")
    options = parser.parse_args()
    if unknown := set(options.parts) - {"kitaev-heisenberg", "rucl3", "sites36"}:
        parser.error(f"there is no part {min(unknown)}. Give kitaev-heisenberg, rucl3 or sites36")
    is_single, threads = options.precision == "single", ThreadPool(options.threads)
    columns = ("sites", "sector", "ms", "ns", "over the floor", "over a whole space", "table-driven / tailored")
    print(f"{hardware()}, {options.threads} threads, {options.precision} precision")
    if "kitaev-heisenberg" in options.parts:
        header(*columns)
        for n in options.sites:
            for flag in (False, True):
                compare(KITAEV_HEISENBERG, n, flag, is_single, threads)
    if "rucl3" in options.parts:
        header(*columns)
        compare(RUCL3, 24, True, is_single, threads)
        against_release(is_single, options.threads)
    if "sites36" in options.parts:
        growth(is_single, threads)
