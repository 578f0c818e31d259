"""Holds surto to the reference on many setups: python -m tests.conformance.survey 500 --seed 1

To survey another copy of surto, run this from that copy's folder with this checkout on PYTHONPATH.
"""

import argparse
import sys
import time
from pathlib import Path

import jax

import epimodels
from tests.conformance.abilities import ABILITIES, abilities
from tests.conformance.checks import CHECKS, deal, faults
from tests.conformance.program import program

SETUPS_BETWEEN_CLEARING = 10  # compiled programs are never reused, and fill the memory


def options():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=500)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--part", default="1/1", help="this process's share, such as 2/3")
    parser.add_argument("--only", type=int, nargs="+", help="replay these, and print them whole")
    parser.add_argument("--check", nargs="+", choices=CHECKS, help="deal these checks in turn")
    parser.add_argument(
        "--without", nargs="+", default=[], help="leave out programs that hold these texts"
    )
    parser.add_argument(
        "--having", nargs="+", choices=ABILITIES, help="keep setups that have any of these"
    )
    parser.add_argument("--optimised", action="store_true", help="compile as users do: slower")
    return parser.parse_args()


def outline(setup):
    parts = ["".join(setup.compartments), f"{setup.days}d", setup.travel, setup.strata and "strata"]
    parts += [duration[0] for duration in setup.durations.values()]
    parts += [f"+{name}" for name in abilities(setup)]
    return " ".join(part for part in [*parts, *(each.kind for each in setup.interventions)] if part)


def main():
    given = options()
    part, parts = map(int, given.part.split("/"))
    numbers = (
        given.only
        or range(given.count)[given.count * (part - 1) // parts : given.count * part // parts]
    )
    print(f"surto in {Path(epimodels.__file__).parents[1]}, seed {given.seed}")

    def wanted(setup):
        has = not given.having or set(given.having) & set(abilities(setup))
        return has and not any(text in program(setup) for text in given.without)

    failed, began = [], time.perf_counter()
    for done, number in enumerate(numbers, 1):
        check = given.check and given.check[number % len(given.check)]
        name, setup, random = deal(given.seed, number, check, wanted)
        if given.only:
            print(f"\n{program(setup)}\n")
        before = time.perf_counter()
        names = [name] if name.endswith("ode") or CHECKS[name].adds else ["ode", name]
        found = faults(names, setup, random, given.optimised)
        verdict, seconds = "FAIL" if found else "ok", time.perf_counter() - before
        print(f"{number:4} {verdict:4} {seconds:5.1f}s {name:18} {outline(setup)}")
        for fault in found if given.only else [each.splitlines()[0] for each in found[:3]]:
            print(f"       {fault}")
        sys.stdout.flush()
        failed += [number] * bool(found)
        if done % SETUPS_BETWEEN_CLEARING == 0:
            jax.clear_caches()
    print(
        f"{len(failed)} of {len(numbers)} failed in {time.perf_counter() - began:.0f} s:", *failed
    )
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
