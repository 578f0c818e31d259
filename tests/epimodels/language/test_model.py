import pytest

from epimodels import Birth, Flow, Infection, InputError, Model, Setup, catalogue, solve

INFECTION = Infection("S", "I", "beta", by="I")
TWO = {"people": ["S", "I"], "bugs": ["V"]}


def test_compartments_and_names_follow_from_the_flows():
    model = Model(INFECTION, Flow("I", "R", "gamma"), Birth("S", "mu * N"))
    assert model.compartments == ("S", "I", "R")
    assert [flow.name for flow in model.flows] == ["S_to_I", "I_to_R", "S_births"]
    assert model.free_names == ("beta", "gamma", "mu")


@pytest.mark.parametrize(
    ("flows", "options", "message"),
    [
        ([Flow("Inf", "R", 1)], {"compartments": ["Inff", "R"]}, "Did you mean 'Inff'"),
        ([Infection("S", "I", 1, by="J")], {}, "unknown compartment 'J'"),
        ([INFECTION, INFECTION], {}, "two flows are called"),
        ([Flow("I", "R", "g"), Flow("I", "R", "g", name="cure")], {}, "count twice"),
        ([Flow("N", "R", 1)], {}, "built-in"),
        ([Flow("a b", "R", 1)], {}, "only letters"),
        ([INFECTION], {"dead": "D"}, "in dead 'D'"),
        ([INFECTION], {"populations": TWO}, "hosts"),
        ([Flow("S", "V", 1)], {"populations": TWO, "hosts": "people"}, "different populations"),
    ],
)
def test_a_faulty_model_names_its_fault(flows, options, message):
    with pytest.raises(InputError, match=message):
        Model(*flows, **options)


@pytest.mark.parametrize(
    ("parameters", "initial", "message"),
    [
        ({"betta": 1}, {"S": 9}, "no parameter 'betta'. Did you mean 'beta'"),
        ({"gamma": -0.1}, {"S": 9}, "'gamma' is negative"),
        ({"beta": float("nan")}, {"S": 9}, "finite"),
        ({"beta": "gamma", "gamma": "beta"}, {"S": 9}, "depend on itself"),
        ({"beta": "r0 * gamma"}, {"S": 9}, "'r0' in 'r0 \\* gamma' has no value"),
        ({}, {"s": 9}, "Did you mean 'S'"),
        ({}, {"S": -9}, "initial S is -9"),
        ({}, {"S": "N - 1"}, "refers to N"),
        ({}, {"S": {"Salvador": 1}}, "no places"),
    ],
)
def test_faulty_values_name_their_fault(parameters, initial, message):
    with pytest.raises(InputError, match=message):
        solve(catalogue.sir, parameters, initial, days=5)


def test_a_negative_rate_is_shown_with_its_values():
    model = Model(Flow("I", "R", "(1 - fatality) * gamma"))
    with pytest.raises(InputError, match=r"is negative, with fatality = 2, gamma = 0.1"):
        solve(model, {"fatality": 2, "gamma": 0.1}, {"I": 1}, days=5)


def test_a_misspelt_parameter_of_ones_own_model_is_offered():
    with pytest.raises(InputError, match="Did you mean 'gama'"):
        solve(Model(Flow("I", "R", "gamma")), {"gama": 1}, {"I": 1}, days=5)


def test_parameters_and_initial_values_may_be_expressions():
    parameters = {"r0": 3, "beta": "r0 * gamma", "seeds": 4}
    system = Setup(catalogue.sir, parameters, {"S": "100 - seeds", "I": "seeds"}, days=1).system
    assert system.initial().ravel().tolist() == [96, 4, 0]
    assert system.scope(0, system.initial())["beta"] == pytest.approx(0.3)
