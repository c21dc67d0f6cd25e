"""Numbers that are exact but absurd: what causes them, and the flags that cure them on this very case."""

import math

import numpy as np

from rbscopf.arrays import Array
from rbscopf.errors import listing
from rbscopf.formulation.problem import Problem
from rbscopf.formulation.resources.emissions import Emissions
from rbscopf.results.answer import Answer
from rbscopf.results.explainer import Explainer

FAR = 10  # a price beyond this many times the largest offer is far outside the offers


def offer_range(problem: Problem) -> tuple[float, float]:
    """The lowest and highest offer in $/MWh, with any carbon price."""
    offers = problem.offers
    prices = offers.price + problem.resource(Emissions).charges({})[offers.unit]
    return (float(prices.min()), float(prices.max())) if len(prices) else (0.0, 0.0)


def plausible(problem: Problem) -> float:
    """The size of price, in $/MWh, beyond which a reader must be warned."""
    return FAR * max(1.0, *map(abs, offer_range(problem)))


def extreme(problem: Problem, lmp: Array) -> Array:
    """Which prices are far outside the offers. A cap or floor says how far its user will go on that side."""
    settings, bound = problem.settings, plausible(problem)
    too_high = (lmp > bound) & (settings.price_cap is None)
    return too_high | ((lmp < -bound) & (settings.price_floor is None))


def extreme_prices(answer: Answer) -> list[str]:
    problem, lmp, explainer = answer.problem, answer.tables["prices"]["lmp"], answer.explainer
    far = extreme(problem, lmp)
    if not far.any() or explainer is None:
        return []
    bus, (low, high) = int(np.where(far, np.abs(lmp), 0).argmax()), offer_range(problem)
    scarce = bool(answer.figures["shed_mw"]) and np.abs(lmp[far]).max() <= (problem.settings.voll or 0) * (1 + 1e-6)
    return [
        f"At {far.sum():,} of {len(lmp):,} buses the price is far outside the offers of "
        f"{low:,.2f} to {high:,.2f} $/MWh. It is {lmp[bus]:,.2f} at {explainer.names.bus(problem.grid.bus_ids[bus])}, "
        f"{_cause(answer, explainer, bus, far)}. {cure(problem, only_clip=scarce)}"
    ]


def _cause(answer: Answer, explainer: Explainer, bus: int, far: Array) -> str:
    """The reference's own price may be the extreme one, so the bus is set against a typical one that is not."""
    problem, figures, lmp = answer.problem, answer.figures, answer.tables["prices"]["lmp"]
    usual = np.flatnonzero(~far & ~np.isnan(lmp) & (problem.grid.island == problem.grid.island[bus]))
    if figures["shed_mw"] and math.isclose(lmp[bus], problem.settings.voll or 0, rel_tol=1e-6):
        return "which is the value of lost load"
    added = explainer.added(bus)
    if len(usual):
        added = added - explainer.added(usual[np.abs(lmp[usual] - np.median(lmp[usual])).argmin()])
    added = added * np.sign(lmp[bus])
    if added.clip(0).sum() < 0.1 * abs(lmp[bus]):
        scarce = {
            "reserves are short": figures["reserve_shortage_mw"],
            "of the emission cap": figures["emission_price"],
        }
        return "because " + next((why for why, holds in scarce.items() if holds), "energy itself is that dear there")
    cause = int(added.argmax())
    said = f"above all because of {explainer.words(cause)}"
    if explainer.causes.component[cause] == "risk" and figures["risk_price"]:
        said += f", with risk priced at {figures['risk_price']:,.0f} $/h per unit"
    if explainer.is_fixed(cause, problem.controls):
        said += ". No decision can move that flow"
    return said


def cure(problem: Problem, only_clip: bool = False) -> str:
    settings, size = problem.settings, plausible(problem)
    step = 10 ** math.floor(math.log10(size))
    bound, flags = step * math.floor(size / step), []
    if settings.price_floor is None:
        flags.append(f"--price-floor {min(-bound, settings.price_cap or 0):.0f}")
    if settings.price_cap is None:
        flags.append(f"--price-cap {max(bound, settings.price_floor or 0):.0f}")
    if settings.rules == "market" or only_clip:
        return f"To publish bounded prices, add {' '.join(flags)}."
    return (
        "Use --rules market, which ignores flows that no decision moves, bounds the price of risk and keeps the "
        f"overload penalty out of prices. To clip whatever remains, add {' '.join(flags)}."
    )


def for_overloads(answer: Answer) -> str:
    settings = answer.problem.settings
    penalty = f"The penalty of {settings.penalty:,g} $/MWh"
    if isinstance(settings.pricing_run, float):
        lost = (answer.settlement or {}).get("lost_opportunity", 0)
        return (
            f"{penalty} is in the objective, but prices come from a pricing run with those limits raised. "
            f"At those prices, units give up {lost:,.2f} $/h by following the dispatch."
        )
    return f"{penalty}, not the offers, sets the prices around them. For prices without it, add --pricing-run 1."


def for_unreachable_limit(answer: Answer) -> str:
    """An automatic penalty needs a reference risk above zero, so a limit that can be met is given as well."""
    figures = answer.figures
    by_kr = answer.problem.settings.kr is not None and figures["least_kr"] is not None
    least = figures["least_kr"] if by_kr else figures["least_risk"]
    step = 10 ** (math.floor(math.log10(least)) - 2)
    within = f"{'--kr' if by_kr else '--risk-limit'} {step * math.ceil(1.002 * least / step):.3g}"
    if not figures["risk_reference"] or answer.problem.settings.rules == "market":
        return f"The limit {within} can be met."
    return (
        "Use --rules market, which cuts risk as far as is worth paying for and always clears. "
        f"The limit {within} can be met, but perhaps at extreme prices."
    )


def idle_units(answer: Answer) -> list[str]:
    """Dispatch starts no unit, so it may pay the penalty beside one that could have helped."""
    problem, figures, prices = answer.problem, answer.figures, answer.tables["prices"]
    unclipped = prices.get("scheduling_lmp", prices["lmp"] - prices.get("cap", 0))
    scarce = figures["shed_mw"] or (figures["overload_mw"] and (unclipped > plausible(problem)).any())
    units = problem.case.generators if scarce and not problem.decided else None
    if units is None or not (off := ~(units["in_service"] & units["committed"]) & (units["pmax"] > 0)).any():
        return []
    return [
        f"Scarcity sets the dispatch's prices while {off.sum():,} units sit off, with "
        f"{units['pmax'][off].sum():,.0f} MW in all: generator {listing(units['generator'][off], 5)}. "
        "A dispatch starts no unit. To let them start, use rbscopf commit, or whatif --commit, with --start-idle."
    ]
