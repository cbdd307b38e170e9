"""A program that mypy must accept, apart from the slips. Each of those names its error.

Under ``--strict`` an unused ``type: ignore`` is an error too, so a slip that passes fails the test.
"""

from typing import assert_type

import dfchoice as dc


def estimator(data: dc.ChoiceData, *, width: int = 3) -> dc.FitResult:
    return dc.FitResult(dc.MNL(data.products, [0.0] * len(data.products)), objective=0.0)


def uses() -> None:
    data, revenues = dc.example()
    model = dc.fit(data).model
    assert_type(model, dc.DecisionForest)
    assert_type(dc.to_text(dc.fit(data).model), str)
    assert_type(dc.fit(data, "exact", loss="l1", depth=3).model, dc.DecisionForest)
    assert_type(dc.fit(data, "blend").model, dc.Blend)
    assert_type(dc.fit(data, "mnl").model, dc.MNL)
    assert_type(dc.fit(dc.read_log("sales.csv", per="line")).model, dc.DemandModel)
    dc.plots.effects(model).savefig("effects.png")
    dc.optimize(model, revenues, [dc.MaxSize(3)], method="mip")
    dc.testing.check_model(model)


def plugins(data: dc.ChoiceData, name: str) -> None:
    assert_type(dc.fit(data, "markov", seed=1).model, dc.ChoiceModel)
    dc.fit(data, name, own_option=3)
    dc.fit(data, estimator, width=5)
    dc.fit(data, "hcg", pricer=["beam", "dp"])
    dc.register("estimator", "mine", estimator)


def features() -> None:
    cases = dc.read_choices("trips.csv", price="price", features=["time"], customer="person")
    assert_type(cases, dc.Cases)
    model = dc.fit(cases).model
    assert_type(model.at({"air": 120}, {"time": 60}, cases.of_customer(1)), dc.FeatureModel)
    assert_type(dc.split(cases, by="customer")[0][0], dc.Cases)
    model.predict(cases, history=True)
    dc.MNL(["air"], [0.0]).predict(cases)


def slips(data: dc.ChoiceData, log: dc.SalesLog, model: dc.MNL) -> None:
    dc.fit(data, loss=7)  # type: ignore[call-overload]
    dc.fit(data, "exact", loss="l2")  # type: ignore[call-overload]
    dc.fit(data, "exact", depth="4")  # type: ignore[call-overload]
    dc.fit(log, time_limit="5")  # type: ignore[call-overload]
    dc.optimize(model, [1.0], method="mipp")  # type: ignore[arg-type]
    dc.optimize(dc.fit(data), [1.0])  # type: ignore[arg-type]
    dc.read_sales("sales.csv", per="lines")  # type: ignore[arg-type]
    dc.read_log("sales.csv", per="lines")  # type: ignore[arg-type]
    dc.read_choices("choices.csv", layuot="wide")  # type: ignore[call-overload]
    dc.split(data, by="store")  # type: ignore[call-overload]
    dc.plots.effect(model)  # type: ignore[attr-defined]
