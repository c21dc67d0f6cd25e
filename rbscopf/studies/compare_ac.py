"""The five models by the measures that none of them optimised (Wang's Tables 2.7 and 7.3 to 7.6)."""

import numpy as np
import pandas as pd

from rbscopf.assessment.assess import Survey, gathered
from rbscopf.assessment.results import Assessment
from rbscopf.case.options import AssessOptions, recorded
from rbscopf.formulation.dispatch import Dispatch
from rbscopf.formulation.problem import Problem
from rbscopf.network.outages import INTACT
from rbscopf.results.saved import Saved
from rbscopf.results.saving import strict
from rbscopf.studies.compare import Comparison

FIGURES = "ac_risk with_overloads with_voltage_violations unsolved angular_separation cascading loss_mw loss_mvar"
# The measures of safety, with the sign that makes less safer.
MEASURES = {
    "ac_risk": ("AC risk", 1),
    "angular_separation": ("angular separation", 1),
    "cascading": ("cascading", 1),
    "loss_mvar": ("reactive loss", 1),
    "margin_mvar": ("reactive margin", -1),
}


def add_assessments(comparison: Comparison, problem: Problem, options: AssessOptions) -> None:
    found = {model: gathered(survey) for model, survey in _surveys(comparison, problem, options).items()}
    rows = {model: _row(assessment) for model, assessment in found.items()}
    figures = pd.DataFrame.from_dict(rows, orient="index").reindex(
        columns=["ac_status", *FIGURES.split(), "margin_mvar"]
    )
    comparison._tables["compare"] = models = comparison.models.join(figures, on="model")
    for name in ("ac_contingencies", "ac_violations", "qv_curves", "qv_margins"):
        if parts := {model: own._table(name) for model, own in found.items() if len(own._table(name))}:
            comparison._tables[name] = pd.concat(parts, names=["model"]).reset_index("model").reset_index(drop=True)
    comparison.assessments = found
    comparison.summary["options"] = strict(recorded(options))
    comparison.messages.extend(_verdicts(models.set_index("model")))


def _surveys(comparison: Comparison, problem: Problem, options: AssessOptions) -> dict[str, Survey]:
    """Each model faces the worst contingencies of all, since sums over different lists would not compare."""
    surveys: dict[str, Survey] = {}
    for model, result in comparison.results.items():
        if result.status in ("optimal", "relaxed"):
            saved, shared = Saved(result), options.slack != "reference"
            dispatch = Dispatch(problem, saved.controls(problem), saved.moves(problem), distributed=shared)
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


def _verdicts(models: pd.DataFrame) -> list[str]:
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
