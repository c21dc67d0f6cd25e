"""The five models by the measures that none of them optimised (Wang's Tables 2.7 and 7.3 to 7.6)."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from rbscopf.assessment.assess import Survey, gathered
from rbscopf.assessment.results import Assessment
from rbscopf.case.options import AssessOptions
from rbscopf.formulation.problem import Problem
from rbscopf.network.outages import INTACT
from rbscopf.results.result import SOLVED, Result
from rbscopf.results.saved import Saved

FIGURES = "ac_risk with_overloads with_voltage_violations unsolved angular_separation cascading loss_mw loss_mvar"
# The measures of safety, with the sign that makes less safer.
MEASURES = {
    "ac_risk": ("AC risk", 1),
    "angular_separation": ("angular separation", 1),
    "cascading": ("cascading", 1),
    "loss_mvar": ("reactive loss", 1),
    "margin_mvar": ("reactive margin", -1),
}


def assess_models(results: Mapping[str, Result], problem: Problem, options: AssessOptions) -> dict[str, Assessment]:
    return {model: gathered(survey) for model, survey in _surveys(results, problem, options).items()}


def with_measures(models: pd.DataFrame, found: Mapping[str, Assessment]) -> pd.DataFrame:
    figures = pd.DataFrame.from_dict({model: _row(own) for model, own in found.items()}, orient="index")
    return models.join(figures.reindex(columns=["ac_status", *FIGURES.split(), "margin_mvar"]), on="model")


def _surveys(results: Mapping[str, Result], problem: Problem, options: AssessOptions) -> dict[str, Survey]:
    """Each model faces the worst contingencies of all, since sums over different lists would not compare."""
    surveys: dict[str, Survey] = {}
    for model, result in results.items():
        if result.status in SOLVED:
            dispatch = replace(Saved(result).dispatch(problem), distributed=options.slack != "reference")
            surveys[model] = Survey(dispatch, options)
    worst = np.array([k for survey in surveys.values() if survey.judge.intact for k in survey.worst], int)
    buses: tuple[int, ...] = ()
    for survey in surveys.values():
        survey.run(worst)
        # Without chosen buses, the margin is the intact one at the first model's bus of lowest voltage.
        if not options.qv and (state := survey.judge.intact):
            unheld = np.where(np.isnan(state.control.set_point), np.nan_to_num(state.vm, nan=9), 9)
            survey.buses = buses = buses or (int(unheld.argmin()),)
            survey.verdicts[INTACT] = survey.judge.verdict(INTACT, buses)
    return surveys


def _row(assessment: Assessment) -> dict[str, object]:
    margin = assessment.qv_margins["margin_mvar"].astype(float).min()
    figures = {name: np.nan if (value := assessment.summary[name]) is None else value for name in FIGURES.split()}
    return {"ac_status": assessment.status, "margin_mvar": margin} | figures


def verdicts(models: pd.DataFrame) -> list[str]:
    """Whether each risk-based model is safer than SCOPF, measure by measure."""
    failed = models.index[(models["ac_status"] == "unsolved") | (models["unsolved"] > 0)]
    said = [f"{', '.join(failed)}: some AC power flows do not converge, and the AC figures leave those out."] * bool(
        len(failed)
    )
    scopf = models.loc["SCOPF"]
    for model, row in models.drop("SCOPF").dropna(subset="ac_risk").iterrows() if pd.notna(scopf["ac_risk"]) else ():
        sides: dict[str, list[str]] = {"better": [], "worse": [], "the same": []}
        for name, (title, sign) in MEASURES.items():
            if pd.notna(gap := sign * (row[name] - scopf[name])):
                same = abs(gap) <= 1e-5 * abs(scopf[name]) + 1e-12
                sides["the same" if same else "worse" if gap > 0 else "better"].append(title)
        said.append(
            f"{model} against SCOPF: "
            + "; ".join(f"{side} in {', '.join(own)}" for side, own in sides.items() if own)
            + "."
        )
    return said
