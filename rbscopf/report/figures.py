"""Which figures a study has, and their images."""

import io
import warnings

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from rbscopf.assessment.results import Assessment, PairAnalysis
from rbscopf.reliability.results import LoadFlowSpread, Reliability
from rbscopf.report import (
    assessment_figures,
    cause_figures,
    dispatch_figures,
    dynamic_figures,
    reliability_figures,
    schedule_figures,
    study_figures,
)
from rbscopf.report.style import RC
from rbscopf.results.explanation import Explanation
from rbscopf.results.remedies import Remedies
from rbscopf.results.result import Result, Study
from rbscopf.results.schedule import Schedule
from rbscopf.studies.compare import Comparison
from rbscopf.studies.frontier import Frontier, curves, telling_buses
from rbscopf.studies.scenarios import Scenarios

MOST_PRICE_FIGURES = 4


def figures(study: Study) -> dict[str, Figure]:
    """A figure that would have nothing to show is left out."""
    with rc_context(RC):
        if isinstance(study, Result):
            return cause_figures.of_study(study) | _of_result(study)
        if isinstance(study, Explanation):
            return cause_figures.of_study(study)
        if isinstance(study, Frontier):
            return _of_frontier(study)
        if isinstance(study, Comparison) and study.models["objective"].notna().any():
            return {"models": study_figures.models(study)} | assessment_figures.of_comparison(study)
        if isinstance(study, Assessment):
            return assessment_figures.of_assessment(study)
        if isinstance(study, Remedies):
            return assessment_figures.of_remedies(study)
        if isinstance(study, Reliability):
            return reliability_figures.of_reliability(study)
        if isinstance(study, LoadFlowSpread):
            return reliability_figures.of_spread(study)
        if isinstance(study, PairAnalysis):
            return assessment_figures.of_pairs(study)
        if isinstance(study, Scenarios) and study.scenarios["cost_change"].notna().any():
            return {"scenarios": study_figures.scenario_changes(study)}
        if isinstance(study, Schedule) and study.summary["cleared"]:
            return {
                "prices": study_figures.prices_through_time(study),
                "intervals": study_figures.through_the_day(study),
                **schedule_figures.of_schedule(study),
            }
        return dynamic_figures.of_study(study)


def _of_result(result: Result) -> dict[str, Figure]:
    priced, risks = result.prices["lmp"].notna().any(), result.risks
    wanted = {
        "prices": (priced, dispatch_figures.price_components),
        "network": (priced and len(result.flows), dispatch_figures.network_map),
        "voltages": (result.summary.get("network") == "ac" and len(result.ac_buses), _voltages),
        "risks": (len(risks), dispatch_figures.largest_risks),
        "security": ((risks["contingency"] != "intact").any(), dispatch_figures.security_diagram),
        "convergence": (result.iterations["lower_bound"].notna().any(), dispatch_figures.convergence),
    }
    drawn = {name: draw(result) for name, (shows, draw) in wanted.items() if shows}
    if len(result.faults):
        drawn |= dynamic_figures.of_faults(result.faults, result.summary["options"]["angle_limit"])
    return drawn


def _voltages(result: Result) -> Figure:
    return assessment_figures.voltages(result.ac_buses)


def _of_frontier(frontier: Frontier) -> dict[str, Figure]:
    kcs = list(curves(frontier.points))
    drawn = {"coordination": study_figures.coordination(frontier)} if kcs else {}
    if np.isfinite(kcs).sum() > 1 and len(frontier.points) > len(kcs):
        drawn["surface"] = study_figures.surface(frontier)
    buses = telling_buses(frontier) if kcs else []
    for kc in kcs[:MOST_PRICE_FIGURES]:
        drawn[f"prices-kc-{kc:g}"] = study_figures.prices_against_risk(frontier, kc, buses)
    return drawn


def image(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    with rc_context(RC), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
        figure.savefig(buffer, format=kind, dpi=130, metadata={"Date": None} if kind == "svg" else {"Software": None})
    return buffer.getvalue()
