"""What `assess` and `n11` return. docs/assessment.md describes each column."""

from dataclasses import replace

from rbscopf.case.outputs import Output, output
from rbscopf.results import outputs as out
from rbscopf.results.result import Judgement, table

PAIRS = output(
    "pairs",
    "Harmful pairs of outages",
    "first second",
    "first second status needs_both branch mw loading overloads flow_index flow_rank "
    "mva bus vm voltage_violations voltage_index voltage_rank screened",
    optional="adds_harm",
    front="adds_harm",
    required=True,
)
WORST_PAIRS = replace(out.CONTINGENCY_LIST, name="worst_pairs", required=True)


class Assessment(Judgement):
    """A dispatch in AC. Each table is the CSV file of its name, less any `ac_`."""

    contingencies = table("ac_contingencies")
    violations = table("ac_violations")
    buses = table("ac_buses")
    flows = table("ac_flows")
    qv_curves = table("qv_curves")
    qv_margins = table("qv_margins")

    _shown = ("ac_violations", "qv_margins")
    _formats = {
        "contingencies": ("contingencies", "{:,}"),
        "assessed": ("run in AC", "{:,}"),
        "unsolved": ("not converged", "{:,}"),
        "dc_risk": ("DC risk", "{:.6g}"),
        "dc_risk_solved": ("of those solved", "{:.6g}"),
        "ac_risk": ("AC risk", "{:.6g}"),
        "loss_mw": ("loss", "{:,.2f} MW"),
        "loss_mvar": ("reactive loss", "{:,.2f} Mvar"),
        "angular_separation": ("angular index", "{:.4g}"),
        "cascading": ("cascading index", "{:.4g}"),
    }

    @classmethod
    def _outputs(cls) -> list[Output]:
        return [replace(own, required=own in (out.AC_CONTINGENCIES, out.AC_VIOLATIONS)) for own in out.IN_AC]

    def _hidden(self) -> set[str]:
        summary = self.summary
        whole = summary["assessed"] == summary["contingencies"] and not summary["unsolved"]
        return {"assessed", "unsolved", "dc_risk_solved"} if whole else set()

    def _lead(self) -> str:
        summary = self.summary
        if self.status == "unsolved":
            return super()._lead()
        counts = (summary[name] for name in ("assessed", "with_overloads", "with_voltage_violations", "unsolved"))
        return (
            "Among the intact state and {:,} contingencies in AC, {:,} have an overload, {:,} a voltage outside its "
            "limits, and {:,} no solution.".format(*counts)
        )


class PairAnalysis(Judgement):
    """The pairs of outages that break a limit, split the network or fail to solve."""

    pairs = table("pairs")
    worst_pairs = table("worst_pairs")

    _shown = ("pairs",)
    _formats = {
        "contingencies": ("contingencies", "{:,}"),
        "pairs": ("pairs", "{:,}"),
        "screened": ("kept by screen", "{:,}"),
        "overload": ("overload", "{:,}"),
        "voltage": ("voltage alone", "{:,}"),
        "unsolved": ("unsolved", "{:,}"),
        "islanded": ("islanded", "{:,}"),
        "adding_harm": ("add harm", "{:,}"),
        "missed": ("screen missed", "{:,}"),
    }

    @classmethod
    def _outputs(cls) -> list[Output]:
        return [PAIRS, WORST_PAIRS]

    def _lead(self) -> str:
        summary = self.summary
        if self.status == "unsolved":
            return super()._lead()
        opening = f"Of {summary['pairs']:,} pairs of outages, "
        if "adding_harm" in summary:  # the results of 0.1.0 lack it
            opening += f"{summary['adding_harm']:,} do harm that neither outage does alone. In all, "
        return (
            f"{opening}{summary['overload'] + (summary['voltage'] or 0):,} break a limit, "
            f"{summary['islanded']:,} split the network and {summary['unsolved']:,} have no solution."
        )
