"""Error against work and time for every allocation method, on the paper's three kinds of example.

Each method runs on growing fixed budgets. The error is the worst member's, relative to its size, as a root mean square
over the seeds. Quadrature is the reference, and is itself judged by Fourier. The error falls as the evaluations to the
power minus `rate`. Times are processor time in process, from the request to the reply.

A lattice converges faster than any power, so its rate only describes this range. The exponential example has
one-dimensional integrals alone, where a Sobol net is a lattice too. In the NIG example the split rests on events five
deviations out, which sampling hardly sees.
"""

import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from service_tests.books import EXPONENTIAL_2, GAUSSIAN_10, NIG_3, allocate, capital_problem, estimates

PLOT = Path(__file__).resolve().parents[2] / "docs" / "methods.png"
PROBLEMS = {"Exponential, Gaussian, 2": EXPONENTIAL_2, "QPC, Gaussian, 10": GAUSSIAN_10, "QPC, NIG, 3": NIG_3}
LATTICES, NETS, SAMPLES = [8, 13, 21, 34, 55, 89, 144, 233, 377], 2 ** np.arange(3, 13), 4 ** np.arange(4, 8)
RUNS = {
    "Fourier, lattice": ({"method": "fourier_rqmc"}, LATTICES),
    "Fourier, multilevel": ({"method": "multilevel_fourier_rqmc"}, LATTICES),
    "Fourier, Sobol": ({"method": "fourier_rqmc", "sequence": "sobol"}, NETS),
    "SAA, Sobol": ({"method": "saa"}, SAMPLES),
    "SAA, random": ({"method": "saa", "sequence": "random"}, SAMPLES),
    "Stochastic approximation": ({"method": "stochastic_approximation", "sequence": "random"}, SAMPLES),
}
SEEDS = 3
# Errors below this are rounding, and would flatten a fitted rate.
FLOOR = 1e-11
MULTILEVEL = """
### What the multilevel estimator saves

The paper's saving is that of not repeating a large integral at each of many iterations. Here the single level already
steers on a few dozen points and needs the large integral once or twice, while a difference costs two integrals. From 8
members on the multilevel estimator also lacks [the series](method.md)."""


def measure(request, seeds=SEEDS, **solver):
    """Evaluations, processor seconds and error."""
    judge = "fourier_rqmc" if solver["method"] == "quadrature" else "quadrature"
    exact = estimates(allocate(request, method=judge, rtol=1e-13))[0][:-2]
    case = capital_problem(request)
    sizes, runs = case.scale * case.scaled.sizes(exact / case.scale), []
    for seed in range(seeds):
        start = time.process_time()
        reply = allocate(request, seed=seed, **solver)
        seconds, error = time.process_time() - start, np.abs(estimates(reply)[0][:-2] - exact) / sizes
        runs.append((reply["diagnostics"]["evaluations"], seconds, error.max()))
    work, seconds, errors = np.transpose(runs)
    return work.mean(), np.median(seconds), max(np.sqrt(np.mean(errors**2)), 1e-16)


def rates():
    figure = Figure(figsize=(12, 7), layout="constrained")
    axes = figure.subplots(2, len(PROBLEMS), sharey=True)
    print(f"![Error against evaluations and against seconds, over {SEEDS} seeds]({PLOT.name})")
    print("\n| problem | method | rate | least error | its evaluations | its time |\n" + "| --- " * 6 + "|")
    for column, (problem, request) in enumerate(PROBLEMS.items()):
        for name, (solver, budgets) in RUNS.items():
            work, seconds, errors = np.transpose([measure(request, points=int(n), **solver) for n in budgets])
            fitted, best = errors > FLOOR, np.argmax(errors <= max(errors.min(), FLOOR))
            rate = -np.polyfit(np.log(work[fitted]), np.log(errors[fitted]), 1)[0]
            cells = f"{rate:.2f} | {errors[best]:.0e} | {work[best]:.1e} | {1e3 * seconds[best]:.0f} ms"
            print(f"| {problem} | {name} | {cells} |", flush=True)
            for row, x in enumerate((work, seconds)):
                axes[row, column].loglog(x, errors, ".-", label=name)
        work, seconds, error = measure(request, method="quadrature")
        print(f"| {problem} | Quadrature | | {error:.0e} | {work:.1e} | {1e3 * seconds:.0f} ms |")
        axes[0, column].set(title=problem, xlabel="evaluations")
        axes[1, column].set(xlabel="seconds")
        axes[1, column].loglog(seconds, error, "k*", label="Quadrature")
    for axis in axes.flat:
        axis.grid(alpha=0.3)
        axis.tick_params(which="minor", labelbottom=False)
    for axis in axes[:, 0]:
        axis.set(ylabel="relative error")
    figure.legend(*axes[1, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(PLOT, dpi=90)


def multilevel_saving():
    print(MULTILEVEL)
    print("\n| problem | solver | single level | multilevel | work saved | time saved |\n" + "| --- " * 6 + "|")
    published = {"sequence": "sobol", "points": 2048, "shifts": 32}
    for problem, request, label, solver in (
        ("QPC, NIG, 3", NIG_3, "default", {}),
        ("QPC, Gaussian, 10", GAUSSIAN_10, "2,048 x 32 Sobol", published),
        ("QPC, NIG, 3", NIG_3, "2,048 x 32 Sobol", published),
    ):
        one, many = (measure(request, method=name, **solver) for name in ("fourier_rqmc", "multilevel_fourier_rqmc"))
        cells = [f"{work:.1e} evaluations, error {error:.0e}" for work, _, error in (one, many)]
        cells += [f"{100 * (1 - many[i] / one[i]):.0f} %" for i in range(2)]
        print(f"| {problem} | {label} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    allocate(GAUSSIAN_10)
    rates()
    multilevel_saving()
