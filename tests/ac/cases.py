"""Seeded cases with AC data."""

import numpy as np

import rbscopf as rb
from tests.support import mixed_contingencies, random_case, random_market, table


def with_ac_data(case, seed, reactive=0.6):
    """Light reactive load, and reactive limits that some units reach after an outage."""
    rng, buses, branches, units = np.random.default_rng(seed), case.buses, case.branches, case.generators
    share = rng.uniform(0.4, 1.2, len(units)) * reactive * units["pmax"].clip(0)
    held = np.where(buses["bus"].isin(units["bus"]), "pv", "pq")
    buses = buses.assign(
        type=held,
        load_mvar=buses["load_mw"] * rng.uniform(0, 0.3, len(buses)),
        bs_mvar=rng.choice([0, 0, 4.0], len(buses)),
        vm=1.0,
        va=0.0,
        vmin=0.92,
        vmax=1.08,
    )
    buses.loc[buses["bus"] == units["bus"][0], "type"] = "reference"
    branches = branches.assign(x=branches["x"] / 2, r=branches["r"] / 2, b=0.02, tap=branches["tap"].clip(None, 1.02))
    return case.replace(buses=buses, branches=branches, generators=units.assign(qmin=-share / 2, qmax=share, vm=1.02))


def ac_case(seed, tightness=1.15):
    return with_ac_data(random_case(seed, extra=9, tightness=tightness), seed)


def ac_market(seed):
    """It has every resource, loads that vary with voltage, and outages of units and of parts of the network."""
    case = with_ac_data(random_market(seed), seed)
    return case.replace(
        buses=case.buses.assign(current_share=0.2, impedance_share=0.3, impedance_share_mvar=0.6),
        branches=case.branches.assign(angmin=-6, angmax=6, x=case.branches["x"].clip(0.002)),
        generators=case.generators.assign(emission_rate=[1, 0.8, 0.6, 0.4, 0.2, 0, 0, 0]),
        storage=table(
            "storage bus charge_mw discharge_mw energy_mwh initial_mwh final_mwh", ("s", 102, 9, 9, 20, 15, 5)
        ),
        contingencies=mixed_contingencies(case, seed + 3, 4),
        settings={"voll": 900, "kc": 1.1},
    )


def radial(mw=100.0, mvar=20.0, lines=2, rating=0.0, x=0.2, **columns):
    """A unit that feeds one load over parallel lines without resistance."""
    return rb.Case(
        buses=table(
            "bus type load_mw load_mvar vmin vmax", (1, "reference", 0, 0, 0.95, 1.05), (2, "pq", mw, mvar, 0.95, 1.05)
        ).assign(**columns),
        branches=table("branch from_bus to_bus x normal", *((n, 1, 2, x, rating) for n in range(1, lines + 1))),
        generators=table("generator bus pmax cost_linear mw vm qmin qmax", (1, 1, 999, 10, mw, 1.0, -999, 999)),
    )


def most_load(x, tangent, sent=1.05, received=0.95):
    """The MW that a reactance can carry to a load of this Mvar per MW, between these two voltages."""
    a, b, c = x**2 * (1 + tangent**2), 2 * x * tangent * received**2, received**4 - (sent * received) ** 2
    return 100 * (-b + np.sqrt(b**2 - 4 * a * c)) / (2 * a)
