"""The paper one decade colder: S(Gamma, omega) and S(M, omega) on 24 sites from T = 1 to 0.01, at phi = 90 and 100.

It draws a figure of docs/validation.md, and prints its numbers. The two runs resume from out/paper.
"""

import matplotlib
import numpy as np
from matplotlib.colors import PowerNorm

import ftkw
from ftkw.analysis.figures.style import INTENSITY, STYLE, panels
from ftkw.input.tables.reading import read_spectra
from scripts.figures.paper_runs import OUT
from scripts.measuring import DOCS, INPUTS, REFERENCE, chosen_parts, command, distance, header, row, settings

TEMPERATURES, LISTED = np.geomspace(0.01, 1, 41), [0.1, 0.03, 0.01]
NAMES = (r"\Gamma", "M")


def main() -> None:
    OUT.mkdir(parents=True, exist_ok=True)
    figure, all_axes = panels(4, 2, (3.6, 2.5))
    header(
        "phi", "seconds", "exact states", "largest error bar", *(f"at M within 0.2 of zero, T = {t}" for t in LISTED)
    )
    for phi, two_axes in zip((90, 100), (all_axes[:2], all_axes[2:]), strict=True):
        path = OUT / f"cold{phi}.h5"
        cost = command("run", INPUTS / "paper/cold24.toml", *settings(model_phi=phi), "--threads", 2, "-o", path)
        result = ftkw.load(path)
        spectra, low = result.spectra(TEMPERATURES), result.spectra(LISTED).between((-0.2, 0.2))
        for k, axes in enumerate(two_axes):
            mesh = axes.pcolormesh(spectra.omega, TEMPERATURES, spectra.S[:, k], cmap=INTENSITY, norm=PowerNorm(0.5, 0))
            axes.set(yscale="log", xlim=(-0.6, 2.2), ylim=(0.01, 1), xlabel=r"$\omega$", ylabel="$T$")
            axes.set_title(rf"$\varphi$ = {phi}°")
            figure.colorbar(mesh, label=rf"$S({NAMES[k]}, \omega)$")
        weights = (f"{weight:.3f}" for weight in np.trapezoid(low.S[:, 1], low.omega))
        row(phi, cost.seconds, result.input["solver"]["exact_states"], spectra.about["error"], *weights)
    figure.savefig(DOCS / "figures/cold24.png", dpi=150)
    exact = read_spectra(REFERENCE / "kitaev24_cold.csv")
    is_in_range = exact.temperatures <= 1
    found = ftkw.load(OUT / "cold90.h5").spectra(exact.temperatures[is_in_range])
    header("deviation at phi = 90", *(f"T = {t:g}" for t in found.temperatures))
    for k, q in enumerate(found.q):
        row(q, *(f"{distance(*pair):.1%}" for pair in zip(found.S[:, k], exact.S[is_in_range, k], strict=True)))


if __name__ == "__main__":
    chosen_parts(__doc__)
    with matplotlib.rc_context(STYLE):
        main()
