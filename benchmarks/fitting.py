"""The boarding-school outbreak, fitted by each method: beside SciPy, and beside epydemix."""

from collections.abc import Iterator

import numpy as np
from measure import Row, in_turns, measure, own, peer, require_agreement, show
from scipy import integrate, optimize, stats

import agents
import calibration
import epimodels

IN_BED = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]
DAYS, PEOPLE = np.arange(1, 15), 763
BOUNDS = {"beta": (0.1, 5), "gamma": (0.05, 2)}
DT, TOLERANCES = 0.25, [8, 5, 3.5, 2.5]


def fitted(noise: str = "poisson", **how: object) -> calibration.Fit:
    setup = epimodels.Setup(epimodels.catalogue.sir, {}, {"S": PEOPLE - 1, "I": 1}, days=14)
    data = calibration.Observation(DAYS, IN_BED, of="I", noise=noise)
    with epimodels.quiet():
        return calibration.fit(setup, data, BOUNDS, **how)


def with_mle(method: calibration.Mle) -> np.ndarray:
    return fitted(method=method).estimates["value"].to_numpy()


def with_scipy(starts: int) -> np.ndarray:
    """As surto searches: over logarithms, at its tolerance, from the best of spread-out points."""

    def loss(logs: np.ndarray) -> float:
        beta, gamma = np.exp(logs)

        def slope(_: float, state: np.ndarray) -> list[float]:
            new = beta * state[0] * state[1] / PEOPLE
            return [-new, new - gamma * state[1]]

        run = integrate.solve_ivp(
            slope, (0, 14), [PEOPLE - 1, 1], t_eval=DAYS, rtol=1e-8, atol=1e-10
        )
        ill = run.y[1].clip(1e-12)
        return float((ill - IN_BED * np.log(ill)).sum())

    box = np.log(list(BOUNDS.values()))
    points = stats.qmc.scale(stats.qmc.LatinHypercube(2, rng=0).random(8 * starts), *box.T)
    ends = [optimize.minimize(loss, x, bounds=box) for x in sorted(points, key=loss)[:starts]]
    return np.exp(min(ends, key=lambda end: end.fun).x)


def with_nuts() -> float:
    return fitted(method="nuts").diagnostics["ess"]


def with_abc() -> tuple[int, dict[str, float]]:
    # epydemix's own step: one jump, at the hazards of the step's start.
    engine = agents.Agents(dt=DT, single_jump=True)
    found = fitted("none", method=calibration.Abc(tolerance=TOLERANCES[-1]), engine=engine)
    return found.diagnostics["simulations"], {n: float(found.draws[n].mean()) for n in BOUNDS}


def mle_rows() -> Iterator[Row]:
    for work, method in {
        "one start, the optimum alone": calibration.Mle(starts=1, profile=False, draws=1),
        "eight starts, the optimum alone": calibration.Mle(profile=False, draws=1),
        "eight starts, with profiles and bands": calibration.Mle(),
    }.items():
        ours, theirs = in_turns(own(with_mle, method), own(with_scipy, method.starts))
        require_agreement(work, gap := abs(ours.answer / theirs.answer - 1).max(), 1e-4)
        notes = {"step": "default", "error": f"{gap:.0e} from the peer"}
        yield Row(
            f"School fit by mle: {work}", ours, "SciPy, the optimum alone", theirs, 10, **notes
        )


def nuts_row() -> Row:
    ours = measure(with_nuts, turns=0)
    require_agreement("nuts, short of an effective size of 400", 400 - ours.answer, 0)
    work = f"School fit by nuts: four chains, effective size {ours.answer:.0f}"
    return Row(work, ours, most_seconds=60, step="default")


def abc_row() -> Row:
    given = {"ill": IN_BED, "people": PEOPLE, "dt": DT, "bounds": BOUNDS, "tolerances": TOLERANCES}
    ours, theirs = in_turns(own(with_abc), peer("abc_epydemix", **given))
    simulations, means = ours.answer
    # The posterior's sd is a fifth of its mean, and epydemix keeps 100 particles.
    require_agreement("abc", gap := max(abs(theirs.answer[n] / means[n] - 1) for n in BOUNDS), 0.08)
    work = f"School fit by abc on agents: {simulations:,} simulations"
    notes = {"step": "1/4, classic", "error": f"{gap:.1%} from the peer"}
    return Row(work, ours, "epydemix, for as many", theirs.scaled(simulations), 10, **notes)


def rows() -> Iterator[Row]:
    yield from mle_rows()
    yield nuts_row()
    yield abc_row()


if __name__ == "__main__":
    show(rows())
