"""The parameters of the dynamic models, as files and tables name them. docs/dynamic-models.md gives their meaning."""

_DC = "tr ka ta tb tc vrmax vrmin ke te kf tf switch e1 se1 e2 se2"
_BY_ROLE = {
    "machine": {
        "GENCLS": "h d",
        "GENROU": "td0p td0pp tq0p tq0pp h d xd xq xdp xqp xpp xl s10 s12",
        "GENSAL": "td0p td0pp tq0pp h d xd xq xdp xpp xl s10 s12",
    },
    "governor": {
        "TGOV1": "r t1 vmax vmin t2 t3 dt",
        "IEEEG1": "jbus m k t1 t2 t3 uo uc pmax pmin t4 k1 k2 t5 k3 k4 t6 k5 k6 t7 k7 k8",
        "HYGOV": "r r_temporary tr tf tg velm gmax gmin tw at dturb qnl",
    },
    "stabiliser": {
        "IEEEST": "ics ib a1 a2 a3 a4 a5 a6 t1 t2 t3 t4 t5 t6 ks lsmax lsmin vcu vcl",
        "ST2CUT": "ic1 ib1 ic2 ib2 k1 k2 t1 t2 t3 t4 t5 t6 t7 t8 t9 t10 lsmax lsmin vcu vcl",
    },
    "exciter": {
        "SEXS": "ta_tb tb k te emin emax",
        "SCRX": "ta_tb tb k te emin emax cswitch rc_rfd",
        "IEEET1": "tr ka ta vrmax vrmin ke te kf tf switch e1 se1 e2 se2",
        "IEEEX1": _DC,
        "EXDC2": _DC,
        "ESDC2A": _DC,
        "EXST1": "tr vimax vimin tc tb ka ta vrmax vrmin kc kf tf",
        "ESST3A": "tr vimax vimin km tc tb ka ta vrmax vrmin kg kp ki vbmax kc xl vgmax thetap tm vmmax vmmin",
        "ESST4B": "tr kpr kir vrmax vrmin ta kpm kim vmmax vmmin kg kp ki vbmax kc xl thetap",
    },
}
# In the order of a .dyr record.
PARAMETERS = {model: names.split() for models in _BY_ROLE.values() for model, names in models.items()}
ROLES = {model: role for role, models in _BY_ROLE.items() for model in models}
# What a RAW file says of a machine. A machine's row of the dynamics table may say it instead.
MACHINE_DATA = ("mbase", "r_source", "x_source", "r_step_up", "x_step_up", "frequency")
