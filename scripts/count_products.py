"""Products for one 18-site sample with the contour filter, by both solvers: extrapolated from one middle shell.

BiCG's residuals do not depend on its solutions, so it runs here without keeping them, on states that Lanczos built.
"""

import numpy as np
from measuring import INPUTS

from ftkw.input.job import Job
from ftkw.krylov.bicg import shifted_bicg
from ftkw.method import published, shells
from ftkw.method.survey import survey
from ftkw.method.workspace import Workspace
from ftkw.operators.team import Team
from ftkw.running.setup import Budget, Setup

job = Job.read(INPUTS / "kitaev18.toml", ["model.phi=100", "discretization.epsilon=0.039", "discretization.points=16"])
setup, team = Setup.of(job, Budget.of(job)), Team()
grid = setup.grid(setup.outline(team))
problem, memory = setup.problem(grid), Workspace(setup.system.space, setup.division(grid, 1))
found, m = survey(problem, 0, memory, team), grid.shells // 3
typical, state = shells._build(problem, found, [found.typical[0], found.shells[0, m]], memory, team)
green = shells.respond(problem, problem.request, state, grid.centres[m], memory.pair, team)[0][0].steps
print(f"lanczos: {2 * len(found.sample.nodes) + len(found.shells) * green}", flush=True)

product, probe = (published._complex_product(terms, team) for terms in (setup.system.terms, setup.system.probes[0]))
circle = grid.centres[m] + grid.epsilon * np.exp(2j * np.pi * (np.arange(grid.points) + 0.5) / grid.points)
enough = 0.1 * problem.request.tolerance * found.bases[0].probability[m] ** 0.5
steps = len(shifted_bicg(product, typical, circle, lambda r: r[:1], lambda _: enough, 100_000)[1])
steps += published._green(product, probe(state.astype(complex)), grid.centres[m], problem).steps
print(f"bicg: {2 * steps * len(found.shells)}")
