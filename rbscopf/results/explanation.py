"""What `explain` returns."""

from rbscopf.case.outputs import Output
from rbscopf.results import outputs as out
from rbscopf.results.result import Judgement, table


class Explanation(Judgement):
    """Why some buses have their prices, and what some branches do to prices. `messages` says so in sentences."""

    price_causes = table("price_causes")
    price_effects = table("price_effects")
    branch_summary = table("branch_summary")

    _shown = ("price_causes", "price_effects")

    @classmethod
    def _outputs(cls) -> list[Output]:
        return [out.PRICE_CAUSES, out.PRICE_EFFECTS, out.BRANCH_SUMMARY, out.PRICES]
