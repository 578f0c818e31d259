"""One outbreak by two methods, and what a closure would have done: python examples/fit_school.py"""

import calibration
import epimodels

# Boys in bed at a boarding school, from 22 January 1978 (British Medical Journal, 4 March 1978).
IN_BED = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]

setup = epimodels.Setup(epimodels.catalogue.sir, {}, {"S": 762, "I": 1}, days=21)
data = calibration.Observation(range(1, 15), IN_BED, of="I", noise="negative_binomial")
unknowns = {"beta": (0.1, 5), "gamma": (0.05, 2)}

print(calibration.fit(setup, data, unknowns))
fit = calibration.fit(setup, data, unknowns, method="nuts")
print(fit, fit.r0(), sep="\n")

# The two projections share their draws, so their difference has the right uncertainty.
closure = epimodels.Change("beta", factor=0.4, start=4)
averted = (fit.project()["infection"] - fit.project([closure])["infection"]).sum("day")
print("Infections averted:", averted.quantile([0.025, 0.5, 0.975]).values.round())
fit.plot().figure.savefig("fit_school.png", dpi=150)
