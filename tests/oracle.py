"""A plain, dense statement of the problem that shares no code with the package."""

import numpy as np
import pandas as pd


def parts(buses, branches):
    """The connected sets of buses."""
    home = {bus: {bus} for bus in buses}
    for a, b in zip(branches["from_bus"], branches["to_bus"], strict=True):
        if home[a] is not home[b]:
            home[a] |= home[b]
            home.update(dict.fromkeys(home[b], home[a]))
    return list({id(part): part for part in home.values()}.values())


def power_flow(case, branches, injection):
    """MW by branch id, for balanced injections by bus. A tie is given a very small reactance."""
    position = {bus: i for i, bus in enumerate(injection.index)}
    incidence = np.zeros((len(branches), len(position)))
    for row, (a, b) in enumerate(zip(branches["from_bus"], branches["to_bus"], strict=True)):
        incidence[row, position[a]] += 1
        incidence[row, position[b]] -= 1
    b = case.base_mva / (branches["x"].replace(0, 1e-8) * branches["tap"].replace(0, 1)).to_numpy()
    shift = np.radians(branches["shift"].to_numpy())
    matrix = incidence.T @ (b[:, None] * incidence)
    for part in parts(position, branches):
        matrix[(position[min(part)],) * 2] += case.base_mva
    angles = np.linalg.solve(matrix, injection.to_numpy() + incidence.T @ (b * shift))
    return pd.Series(b * (incidence @ angles - shift), branches["branch"].to_numpy())


def flows_after(case, mw, lost_branches=(), lost_units=(), moves=None):
    """Flows after an outage, by the pick-up rule, for outputs `mw` by generator id."""
    buses, units = case.buses.set_index("bus"), case.generators.set_index("generator")
    branches = case.branches
    left = branches[~branches["branch"].isin(lost_branches)]
    weight = units["participation"].fillna(0) if units["participation"].notna().any() else units["pmax"].clip(0)
    flows = pd.Series(0.0, branches["branch"].to_numpy())
    for island in parts(buses.index, branches):
        pieces = [part for part in parts(buses.index, left) if part <= island]
        alive = max(pieces, key=lambda part: (len(part), weight[units["bus"].isin(part)].sum()))
        running = units.index[units["bus"].isin(alive) & ~units.index.isin(lost_units)]
        if not weight[running].sum():
            continue
        load = (buses["load_mw"] + buses["gs_mw"])[sorted(alive)]
        output = mw[running] + (load.sum() - mw[running].sum()) * weight[running] / weight[running].sum()
        if moves is not None:
            output += moves.reindex(running, fill_value=0)
        injection = output.groupby(units["bus"]).sum().reindex(load.index, fill_value=0) - load
        flows.update(power_flow(case, left[left["from_bus"].isin(alive)], injection))
    return flows


def default_contingencies(case):
    branches, buses = case.branches, case.buses["bus"]
    whole = len(parts(buses, branches))
    kept = branches[[len(parts(buses, branches.drop(row))) == whole for row in branches.index]]
    probability = min(0.002, 0.1 / len(kept)) * kept["x"].abs() / kept["x"].abs().mean()
    names = "branch " + kept["branch"].astype(str)
    return pd.DataFrame({"contingency": names, "element": "branch", "id": kept["branch"], "probability": probability})


def risk_and_overload(case, result, kc=1.0):
    """Linear-severity risk and total slack of a result, from a fresh power flow per contingency."""
    rows = case.contingencies if len(case.contingencies) else default_contingencies(case)
    branches = case.branches.set_index("branch")
    normal, lte = branches["normal"].replace(0, np.inf), branches["lte"].replace(0, np.inf)
    mw, moves = result.dispatch.set_index("generator")["mw"], result.redispatch
    risk, largest = 0.0, 0 * branches["x"]
    for name, own in rows.groupby("contingency"):
        lost = {kind: own["id"][own["element"] == kind].tolist() for kind in ("branch", "generator")}
        own_moves = moves[moves["contingency"] == name].set_index("generator")["mw"].astype(float)
        flows = flows_after(case, mw, lost["branch"], lost["generator"], own_moves).abs()
        risk += own["probability"].iloc[0] * ((flows / lte - 0.9) / 0.1).clip(0).sum()
        largest = np.maximum(largest, flows)
    return risk, (flows_after(case, mw).abs() - normal).clip(0).sum() + (largest - kc * lte).clip(0).sum()
