"""A what-if study to copy: three changes to the 30-bus case, each against the base."""

import rbscopf as rb

scenarios: dict[str, dict] = {
    "hot day": {"system": {"load_scale": 1.03}},
    "dear gas": {"generator": {2: {"offer_scale": 1.3}}},
    "new line": {"new_branch": {"6-8 b": {"from_bus": 6, "to_bus": 8, "x": 0.04, "normal": 32}}},
}
study = rb.whatif("ieee30", scenarios, kc=1.05, kr=0.8, out="out/whatif")
print(study.scenarios[["scenario", "status", "cost", "cost_change", "risk", "lmp_change"]])
study.report("out/whatif.html")
