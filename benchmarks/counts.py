"""1,000 stochastic SIR runs of 160 daily steps: surto's counts beside epydemix."""

from measure import measure, peer, require_agreement

import epimodels

PEOPLE, ILL, DAYS, RUNS = 100_000, 100, 160, 1000
RATES = {"beta": 0.3, "gamma": 0.1}


def with_surto() -> float:
    initial = {"S": PEOPLE - ILL, "I": ILL}
    setup = epimodels.Setup(epimodels.catalogue.sir, RATES, initial, days=DAYS)
    with epimodels.quiet():
        result = epimodels.run(setup, epimodels.Counts(dt=1), replicates=RUNS, seed=1)
    return 1 - float(result["S"].values[:, -1].mean()) / PEOPLE


def main() -> None:
    theirs = peer("counts_epydemix", people=PEOPLE, ill=ILL, days=DAYS, runs=RUNS, **RATES)
    ours = measure(with_surto, repeats=5)
    # One jump a day lengthens an illness by half a day, which infects 1% more people.
    require_agreement("counts", abs(theirs["infected"] - ours.answer), 0.015)
    print("| epydemix | surto, warm | Times as fast | Cold | Memory |\n|---|---|---|---|---|")
    print(
        f"| {theirs['seconds']:.2f} s | {ours.warm:.3f} s | {theirs['seconds'] / ours.warm:.0f} "
        f"| {ours.cold:.1f} s | {ours.peak_gb:.2f} GB |"
    )


if __name__ == "__main__":
    main()
