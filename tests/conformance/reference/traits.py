"""A setup with a trait, for an engine that has no individuals."""

from dataclasses import replace

from tests.conformance.description import words
from tests.conformance.reference.strains import added, substituted


def averaged(setup):
    """Each expression that names the trait becomes its own mean, not its value at the mean."""
    trait = setup.trait
    if not trait:
        return setup

    def mean(text):
        if not isinstance(text, str) or trait.name not in words(text):
            return text
        shares = trait.shares.items()
        return added(f"{share} * ({substituted(text, {trait.name: x})})" for x, share in shares)

    flows = (
        replace(f, rate=mean(f.rate), by=f.by and {name: mean(w) for name, w in f.by.items()})
        for f in setup.flows
    )
    parameters = {name: mean(value) for name, value in setup.parameters.items()}
    return replace(setup, flows=tuple(flows), parameters=parameters, trait=None)
