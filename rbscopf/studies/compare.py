"""Wang's five models side by side (Tables 2.2 and 6.7)."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd

from rbscopf.assessment.assess import qv_buses
from rbscopf.assessment.results import Assessment
from rbscopf.case.case import Case
from rbscopf.case.keywords import AssessKeywords
from rbscopf.case.options import DISPATCH_OPTIONS, AssessOptions, CheckOptions, is_ac, recorded, take_for_ac, take_if
from rbscopf.case.outputs import Output, output
from rbscopf.case.settings import MODE_KC, MODE_KR, flag, for_ac
from rbscopf.errors import InputError
from rbscopf.formats.load import CaseSource, configure_interval
from rbscopf.formulation.problem import Problem
from rbscopf.network.ac_grid import require_ac_data
from rbscopf.results import outputs as out
from rbscopf.results.answer import stamp
from rbscopf.results.build import draft_of
from rbscopf.results.messages import one_of_each_kind
from rbscopf.results.result import Result, Study, overall_status, table
from rbscopf.solvers.clearing import Clearing
from rbscopf.solvers.cuts import Goal
from rbscopf.solvers.monitor import Monitor
from rbscopf.solvers.outcome import Outcome
from rbscopf.studies import compare_ac
from rbscopf.studies.solve_ac import ac_draft

MODELS = {"RBOPF": math.inf} | {mode.upper(): kc for mode, kc in MODE_KC.items()}
FIGURES: tuple[str, ...] = (
    "objective",
    "cost",
    "risk",
    "status",
    "overload_mw",
    "risk_limit",
    "risk_price",
    "least_risk",
)
FIGURES += ("penalties", "risk_excess", "unmonitored_risk", "lmp", "tonnes")
MONEY = ("load_payments", "generator_revenue")
BESIDE = ("status", "objective", "cost", "risk", "overload_mw", "lmp", "load_payments")  # the DC figures beside AC ones
COMPARE = output("compare", "Models", "model", " ".join(["model kc kr", *FIGURES, *MONEY]), required=True)
IN_AC = (out.AC_VIOLATIONS, out.QV_MARGINS, out.AC_CONTINGENCIES, out.QV_CURVES)


class Comparison(Study):
    """`models` is compare.csv, `prices` has every model's, and `results` maps each model to its whole Result."""

    models = table("compare")
    hub_prices = table("hub_prices")
    qv_curves = table("qv_curves")
    qv_margins = table("qv_margins")

    _shown = ("compare",)

    def __init__(
        self,
        summary: dict[str, Any],
        tables: Mapping[str, pd.DataFrame],
        results: Mapping[str, Result] | None = None,
        assessments: Mapping[str, Assessment] | None = None,
        case: Case | None = None,
    ) -> None:
        super().__init__(summary, tables, case=case)
        self.results = dict(results or {})
        self.assessments = dict(assessments or {})  # each solved model's, with `assess`

    @classmethod
    def _outputs(cls) -> list[Output]:
        return [COMPARE, *(own.by("model") for own in (out.PRICES, out.HUB_PRICES, *IN_AC))]

    def _lead(self) -> str:
        solved = self.models.dropna(subset="objective").set_index("model")
        if "SCOPF" not in solved.index or len(solved) == 1:
            return (
                "SCOPF has no solution to compare with."
                if "SCOPF" not in solved.index
                else "Only SCOPF has a solution."
            )
        name = solved["cost"].drop("SCOPF").idxmin()
        best, scopf = solved.loc[name], solved.loc["SCOPF"]
        extra = best["cost"] - scopf["cost"]
        if (solved["cost"] - scopf["cost"]).abs().max() < 0.005 and np.allclose(solved["risk"], scopf["risk"]):
            return f"Every model that has a solution costs {scopf['cost']:,.2f} $/h at a risk of {scopf['risk']:.4g}."
        said = (
            f"{name} is the cheapest risk-based model: {abs(extra):,.2f} $/h {'more' if extra > 0 else 'less'} than "
            f"SCOPF, at a risk of {best['risk']:.4g} against {scopf['risk']:.4g}."
        )
        if failed := len(self.models) - len(solved):
            said += f" {failed} of the five models have no solution."
        return said


def compare(
    case: CaseSource, *, network: Literal["dc", "ac"] = "dc", assess: bool = False, **settings: Unpack[AssessKeywords]
) -> Comparison:
    """Solve SCOPF, RBOPF, HSM, ESM and HEM.

    The four risk-based models share one `kr` (0.5 unless given), `risk_limit` or `risk_price`.
    A model that cannot be solved is a row with that status. `assess` judges each in AC too.
    With `network="ac"` they are solved in AC, and each has its DC figures beside it.
    """
    given: dict[str, Any] = dict(settings)
    limits = None
    if is_ac(network):
        limits = take_for_ac({name: given.get(name) for name in DISPATCH_OPTIONS} if assess else given)
    options = take_if(assess, "assess", AssessOptions, given)
    for name in ("kc", "kc_by", "mode"):
        if given.get(name) is not None:
            raise InputError(f"compare sets K_C for each model itself. Leave out {flag(name)}.")
    loaded, resolved = configure_interval(case, {**given, "mode": None})
    if resolved.kr is resolved.risk_limit is resolved.risk_price is None:
        resolved = replace(resolved, kr=MODE_KR)
    base = Problem(loaded, resolved)
    if options:
        require_ac_data(loaded, base.grid, options.q_limits, not limits)  # these should fail before the solves
        qv_buses(base, options.qv)
    results = in_dc = _solve_models(base)
    if limits:
        base = Problem(loaded, for_ac(resolved), base.system)
        results = _solve_in_ac(base, limits)
    models = _models(results)
    status = overall_status(models["status"])
    warnings, made = _faults(results), stamp(resolved)
    said = [*warnings, *results["ESM"].messages[results["ESM"].summary["warnings"] :]]
    tables, assessments = _stacked(results, [out.PRICES, out.HUB_PRICES]), {}
    if limits:
        models = models.join(_models(in_dc)[list(BESIDE)].add_prefix("dc_"))
        tables |= _with_dc_prices(tables, _stacked(in_dc, [out.PRICES]))
        said.insert(len(warnings), _against_dc(models))
        made |= {"network": "ac", "options": results["SCOPF"].summary["options"]}
    if options and status != "stopped":
        assessments = compare_ac.assess_models(results, base, options)
        models = compare_ac.with_measures(models, assessments)
        tables |= _stacked(assessments, IN_AC)
        said += compare_ac.verdicts(models.set_index("model"))
        made["options"] = recorded(options)
    summary = {"case": loaded.name, "status": status, "messages": said, "warnings": len(warnings), **made}
    return Comparison(summary, {"compare": models, **tables}, results, assessments, loaded)


def _stacked(studies: Mapping[str, Study], outputs: Sequence[Output]) -> dict[str, pd.DataFrame]:
    """Each of these tables, with the rows of every model that has it."""
    tables = {}
    for name in (own.name for own in outputs):
        if parts := {model: study._table(name) for model, study in studies.items() if len(study._table(name))}:
            tables[name] = pd.concat(parts, names=["model"]).reset_index("model").reset_index(drop=True)
    return tables


def _faults(results: Mapping[str, Result]) -> list[str]:
    warnings = ((model, own.messages[: own.summary["warnings"]]) for model, own in results.items())
    return one_of_each_kind(warnings, "each one's own solve")


def _problems(base: Problem) -> dict[str, Problem]:
    return {"SCOPF": base.scopf()} | {model: base.with_security(kc=kc, kc_by=None) for model, kc in MODELS.items()}


def _solve_in_ac(base: Problem, options: CheckOptions) -> dict[str, Result]:
    results, scopf = {}, None
    for model, problem in _problems(base).items():
        draft, clearing = ac_draft(problem, Monitor(base.settings), options, scopf)
        results[model], scopf = draft.finished(), scopf or clearing
    return results


def _with_dc_prices(tables: Mapping[str, pd.DataFrame], in_dc: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    if "prices" not in tables or "prices" not in in_dc:
        return {}
    beside = in_dc["prices"][["model", "bus", "lmp"]].rename(columns={"lmp": "dc_lmp"})
    return {"prices": tables["prices"].merge(beside, "left", ["model", "bus"])}


def _against_dc(models: pd.DataFrame) -> str:
    both = models.dropna(subset=["cost", "dc_cost"])
    if both.empty:
        return "No model has a solution in both AC and DC."
    row = both.iloc[0]
    return (
        f"In AC, {row['model']} costs {row['cost']:,.2f} $/h at a risk of {row['risk']:.4g} and a mean price of "
        f"{row['lmp']:z,.2f} $/MWh. "
        f"In DC those are {row['dc_cost']:,.2f}, {row['dc_risk']:.4g} and {row['dc_lmp']:z,.2f}."
    )


def _models(results: Mapping[str, Result]) -> pd.DataFrame:
    models = pd.DataFrame([_row(model, result) for model, result in results.items()])
    return models.astype({name: float for name in (*FIGURES, *MONEY) if name != "status"})


def _solve_models(base: Problem) -> dict[str, Result]:
    results: dict[str, Result] = {}
    scopf = Outcome("", Goal(""))
    for model, problem in _problems(base).items():
        monitor = Monitor(base.settings)
        clearing = Clearing([problem], monitor, start=scopf.priced, reference=scopf.reference)
        interrupted = monitor.reason_to_stop() if results else ""
        outcome = Outcome("stopped", clearing.goal, reason=interrupted) if interrupted else clearing.solve()
        results[model], scopf = (
            draft_of(outcome.conclusion(problem), monitor).finished(),
            outcome if model == "SCOPF" else scopf,
        )
    return results


def _row(model: str, result: Result) -> dict[str, Any]:
    kc, kr = result.summary["settings"]["kc"], result.summary["settings"]["kr"]
    if not isinstance(kr, float):
        known = result.risk_limit is not None and result.risk_reference
        kr = result.risk_limit / result.risk_reference if known else math.nan
    figures = result.summary | (result.summary["settlement"] or {})
    return {"model": model, "kc": float(kc), "kr": kr} | {name: figures.get(name) for name in (*FIGURES, *MONEY)}
