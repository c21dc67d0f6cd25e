"""Small RAW files of any version, from records by section."""

import numpy as np

ORDER = {
    30: "bus load gen line trafo area dc vsc swshunt table mtdc msl zone transfer owner facts",
    33: "bus load shunt gen line trafo area dc vsc table mtdc msl zone transfer owner facts swshunt gne machine",
    35: "system bus load shunt gen line switch trafo area dc vsc table mtdc msl zone transfer owner facts swshunt gne "
    "machine station",
}
ORDER |= {29: ORDER[30], 31: ORDER[33].removesuffix(" gne machine"), 32: ORDER[33].removesuffix(" machine")}
ORDER |= {34: ORDER[35], 36: ORDER[35].replace("gen", "droop gen sets")}


def raw_text(version, **sections):
    body = "".join("".join(f"{row}\n" for row in sections.get(name, [])) + "0\n" for name in ORDER[version].split())
    return f"0,100.0,{version},0,1,60\n\n\n{body}Q\n"


def bus(version, number, kind, kv=230, area=1):
    return f"{number},'B{number}',{kv},{kind}," + (f"0,0,{area},1,1.0,0,1" if version < 31 else f"{area},1,1,1.0,0")


def gen(version, number, name="1", mw=0, vs=1.0, ireg=0, q=500):
    node = ",0" if version > 34 else ""
    return f"{number},'{name}',{mw},0,{q},{-q},{vs},{ireg}{node},100,0,1,0,0,1,1,100,300,0"


def ratings(version, mw):
    return ",".join([str(mw)] * 3 + ["0"] * (9 if version > 33 else 0))


def line(version, a, b, circuit="1", r=0.0, x=0.1, charging=0.0, mw=100, ends="0,0,0,0"):
    name = "''," if version > 33 else ""
    return f"{a},{b},'{circuit}',{r},{x},{charging},{name}{ratings(version, mw)},{ends},1"


def winding(version, ratio, nominal=0, angle=0, table=0, cod=0):
    node = ",0" if version > 34 else ""
    return f"{ratio},{nominal},{angle},{ratings(version, 500)},{cod},0{node},1.1,0.9,1.1,0.9,33,{table},0,0"


def two_buses(version, **sections):
    """150 MW at bus 2, behind a line of 100 MW."""
    usual = {"bus": [bus(version, 1, 3), bus(version, 2, 2)], "load": ["2,'1',1,1,1,150,0,0,0,0,0,1"]}
    usual |= {"gen": [gen(version, 1, mw=150), gen(version, 2)], "line": [line(version, 1, 2)]}
    return raw_text(version, **usual | sections)


def random_raw(seed, version):
    """A ring at 230 kV and a chain at 115, joined by transformers whose data are in every kind of unit."""
    rng = np.random.default_rng(seed)
    u, kv = rng.uniform, dict.fromkeys(range(1, 6), 230) | {6: 115, 7: 115, 8: 115, 9: 20}
    kinds = {1: 3, 3: 2, 4: 2, 9: 2}

    def transformer(buses):
        cw, cz, cm, mva = rng.integers(1, 4), rng.integers(1, 4), rng.integers(1, 3), 150
        z = f"{3e5 if cz == 3 else 0.002},{{:.4f}},{mva}"
        pairs = [z.format(u(0.1, 0.14)) for _ in range(3 if len(buses) == 3 else 1)]
        magnetizing = "0.0005,-0.002" if cm == 1 else "50000,0.003"
        rows = [f"{','.join(map(str, [*buses, 0][:3]))},'T',{cw},{cz},{cm},{magnetizing},2,'t',1,1,1.0"]
        rows.append(",".join(pairs) + (",1.0,0.0" if len(buses) == 3 else ""))
        for at, own in enumerate(buses):
            ratio, nominal = u(0.97, 1.03) * (kv[own] if cw == 2 else 1), kv[own] * rng.choice([1, 1.02])
            whole = at == 0 or len(buses) == 3
            rows.append(winding(version, ratio, nominal, u(-2, 2)) if whole else f"{ratio},{nominal}")
        return "\n".join(rows)

    pairs = [(1, 2), (2, 3), (3, 4), (4, 5), (5, 1), (2, 5), (6, 7), (7, 8)]
    ends = [f"{u(0, 0.002):.4f},{u(-0.1, 0.1):.3f},{u(0, 0.002):.4f},{u(-0.1, 0.1):.3f}" for _ in pairs]
    switched = "7,'1',0,0,1,1.1,0.9,0,0,100,'',12,1,1,12" if version > 34 else "7,0,0,1,1.1,0.9,0,100,'',12,1,12"
    return raw_text(
        version,
        bus=[bus(version, number, kinds.get(number, 1), own) for number, own in kv.items()],
        load=[f"{number},'1',1,1,1,{u(20, 60):.2f},{u(0, 20):.2f},0,0,0,0,1" for number in (2, 5, 6, 7, 8)],
        shunt=["5,'1',1,0,15"],
        swshunt=[switched],
        gen=[
            gen(version, 1, vs=1.02),
            gen(version, 3, mw=60, vs=1.01, ireg=2),
            gen(version, 4, mw=30, vs=1.01, ireg=2),
            gen(version, 9, mw=40, ireg=7),
        ],
        line=[
            line(version, *pair, r=0.005, x=u(0.03, 0.1), charging=0.03, ends=own)
            for pair, own in zip(pairs, ends, strict=True)
        ],
        trafo=[transformer([2, 6]), transformer([8, 5]), transformer([4, 7, 9])],
    )
