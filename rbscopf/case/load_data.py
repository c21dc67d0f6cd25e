"""The composite load's parameters. docs/dynamic-models.md gives their meaning, and says which defaults are Mitra's."""

MOTORS = "abc"
SHARES = ("share_a", "share_b", "share_c", "share_d")
USUAL_REGION = "dsw_mix"
# Percent of the load in motors A to D, by climate zone and kind of feeder (Mitra 2016, Table A2, from EPRI).
_KINDS = ("res", "com", "mix", "rag")
_ZONES = {
    "nwc": ((7, 7, 2, 16), (19, 9, 3, 3), (14, 8, 3, 8), (11, 8, 39, 5)),
    "nwv": ((10, 10, 3, 21), (21, 10, 3, 4), (17, 10, 3, 9), (12, 9, 41, 5)),
    "nwi": ((10, 12, 2, 31), (27, 10, 3, 6), (19, 10, 3, 16), (13, 9, 40, 9)),
    "rmn": ((7, 8, 2, 18), (19, 10, 3, 4), (14, 9, 2, 10), (11, 8, 36, 6)),
    "ncc": ((8, 8, 3, 18), (20, 9, 3, 4), (15, 8, 3, 9), (12, 8, 40, 5)),
    "ncv": ((12, 13, 3, 34), (29, 10, 4, 7), (21, 10, 3, 16), (13, 9, 41, 9)),
    "nci": ((10, 11, 3, 23), (22, 10, 3, 4), (17, 10, 3, 10), (13, 9, 42, 6)),
    "scc": ((8, 8, 3, 16), (18, 10, 3, 3), (14, 9, 3, 8), (12, 8, 38, 5)),
    "scv": ((11, 12, 3, 27), (22, 10, 4, 4), (17, 10, 3, 12), (13, 9, 41, 7)),
    "sci": ((12, 9, 4, 11), (21, 10, 4, 2), (18, 9, 4, 4), (13, 8, 43, 3)),
    "dsw": ((7, 16, 2, 43), (21, 11, 4, 10), (15, 12, 3, 23), (12, 10, 38, 14)),
    "hid": ((9, 12, 3, 26), (19, 10, 4, 4), (15, 10, 4, 11), (12, 9, 41, 7)),
}
REGIONS = {
    f"{zone}_{kind}": {name: percent / 100 for name, percent in zip(SHARES, shares, strict=True)}
    for zone, feeders in _ZONES.items()
    for kind, shares in zip(_KINDS, feeders, strict=True)
}

# fmt: off
_HEAVY = {"rs": 0.013, "xs": 0.067, "rr": 0.009, "xr": 0.17, "xm": 3.8, "h": 1.5, "t0": 0.0, "t1": 0.0, "t2": 1.0}
_LIGHT = {"rs": 0.031, "xs": 0.1, "rr": 0.018, "xr": 0.18, "xm": 3.2, "h": 0.7, "t0": 0.23, "t1": 0.12, "t2": 0.12}
LOAD_DEFAULTS: dict[str, float] = {
    **REGIONS[USUAL_REGION], "share_electronic": 0.0,
    **{f"{name}_{motor}": (_HEAVY if motor == "a" else _LIGHT)[name] for motor in MOTORS for name in _HEAVY},
    "loading": 0.8, "v_trip": 0.6, "t_trip": 0.05,
    "pf": 0.97, "v_break": 0.86, "v_stall": 0.7, "t_stall": 0.033, "r_stall": 0.124, "x_stall": 0.114,
    "kp1": 0.0, "np1": 1.0, "kq1": 6.0, "nq1": 2.0, "kp2": 12.0, "np2": 3.2, "kq2": 11.0, "nq2": 2.5,
    "kpf": 1.0, "kqf": -3.3,
    "restart_share": 0.2, "v_restart": 0.95, "t_restart": 0.3, "t_thermal": 15.0, "heat_first": 0.7, "heat_last": 1.9,
    "v_contactor_off": 0.4, "v_contactor_on": 0.5, "v_electronic_off": 0.5, "v_electronic_on": 0.7,
    "pp": 0.0, "pi": 0.0, "qp": 0.0, "qi": 0.0, "feeder_r": 0.0, "feeder_x": 0.0,
}
# fmt: on
SIGNED = ("kp1", "kq1", "kpf", "kqf", "pp", "pi", "qp", "qi")  # no other may be negative

# fmt: off
_MOTOR_BOUNDS = {"rr": (0.001, 0.1), "h": (0.05, 5.0), "xr": (0.01, 0.4), "rs": (0.001, 0.1), "xs": (0.01, 0.4),
    "xm": (1.5, 6.0)}
# What can be fitted. Of two that a record cannot tell apart, the later is held.
FIT_BOUNDS: dict[str, tuple[float, float]] = {
    "r_stall": (0.01, 0.5), "x_stall": (0.01, 0.5),
    **dict.fromkeys(("share_d", "share_a", "share_b", "share_c", "share_electronic"), (0.0, 1.0)),
    **dict.fromkeys(("pp", "qp", "pi", "qi"), (-1.0, 1.0)),
    "restart_share": (0.0, 1.0), "t_thermal": (1.0, 100.0),
    **{f"{name}_{motor}": bounds for name, bounds in _MOTOR_BOUNDS.items() for motor in MOTORS},
    "kq1": (-10.0, 20.0), "kp1": (-5.0, 5.0), **dict.fromkeys(("kp2", "kq2"), (0.0, 30.0)),
    **dict.fromkeys(("nq1", "np1", "np2", "nq2"), (0.2, 6.0)), "pf": (0.7, 0.999),
}
# fmt: on
# Those of his Table 6.2, and the shares that he starts from.
MITRA_PARAMETERS = ["share_a", "share_b", "share_d", *(f"{name}_{motor}" for motor in "ab" for name in _MOTOR_BOUNDS)]
MITRA_PARAMETERS += ["r_stall", "x_stall", "kp1", "np1", "kq1", "nq1", "kp2", "np2", "kq2", "nq2", "pp", "qp"]
FIT_GUESS = {"share_a": 0.05, "share_b": 0.08, "share_c": 0.0, "share_d": 0.4}
