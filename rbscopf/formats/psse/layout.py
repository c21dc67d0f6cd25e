"""The fields of each PSS/E record, by their RAWX names, and what becomes of each.

A field is written `name=default`, and one without a default must be given. `$` begins a default that is text.
`~name` is harmless and is passed over. `!name=default` is not modelled, and is named wherever it differs from
its default. `@34-36` limits a field or a section to those versions, and `|` begins a record's next line.
"""

import re
from dataclasses import dataclass
from functools import cache

VERSIONS = range(29, 37)
_OWNERS = "~o1 ~f1 ~o2 ~f2 ~o3 ~f3 ~o4 ~f4"


def _ratings(prefix: str) -> str:
    others = [f"!{prefix}{n}=0@34-36" for n in range(4, 13)]
    return " ".join([*(f"{prefix}{n}=0" for n in (1, 2, 3)), *others])


def _winding(n: int) -> str:
    return (
        f"windv{n}=nan nomv{n}=0 ang{n}=0 {_ratings(f'wdg{n}rate')} cod{n}=0 ~cont{n} ~node{n}@35-36 "
        f"rma{n}=nan rmi{n}=nan ~vma{n} ~vmi{n} ntp{n}=33 tab{n}=0 ~cr{n} ~cx{n} ~cnxa{n} ~node{n}@34-34"
    )


def _converter(end: str) -> str:
    others = "nb anmx anmn rc xc ebas tr tap tmx tmn stp ic nd if it id xcap"
    return " ".join([f"ip{end}", *(f"~{name}{end}" for name in others.split())])


def _vsc(n: int) -> str:
    others = "acset aloss bloss minloss smax imax pwf maxq minq vsreg nreg rmpct"
    return " ".join([f"ibus{n} type{n}=1 ~mode{n} dcset{n}=0", *(f"~{name}{n}" for name in others.split())])


_SWITCH = f"ibus jbus ckt=$1 xpu=0.0001 {_ratings('rate')} stat=1 ~nstat ~met ~stype name=$"
_STEPS = " ".join(f"s{n}=1@35-36 n{n}=0 b{n}=0" for n in range(1, 9))
FIELDS = {
    "bus": "ibus name=$ baskv=0 ide=1 gl=0@29-30 bl=0@29-30 area=1 zone=1 owner=1@31-36 vm=1 va=0 owner=1@29-30 "
    "nvhi=1.1 nvlo=0.9 !evhi=1.1 !evlo=0.9",
    "load": "ibus loadid=$1 stat=1 ~area ~zone pl=0 ql=0 ip=0 iq=0 yp=0 yq=0 ~owner !scale=1 !intrpt=0 dgenp=0 "
    "dgenq=0 dgenm=0 ~loadtype ~name",
    "fixshunt": "ibus shntid=$1 stat=1 gl=0 bl=0 ~name",
    "generator": "ibus machid=$1 pg=0 qg=0 qt=9999 qb=-9999 vs=1 ireg=0 ~nreg@35-36 mbase=0 zr=0 zx=1 rt=0 xt=0 "
    f"!gtap=1 stat=1 !rmpct=100 pt=9999 pb=-9999 !baslod=0@35-36 {_OWNERS} wmod=0 wpf=1 ~nreg@34-34 "
    "!droopname=$@36-36 ~name",
    "swdratingset": f"rsetnam=$ {_ratings('rate')}",
    "acline": f"ibus jbus ckt=$1 rpu=0 xpu bpu=0 name=$@34-36 {_ratings('rate')} gi=0 bi=0 gj=0 bj=0 stat=1 "
    f"!bp=0@36-36 ~met@31-36 ~len {_OWNERS}",
    "sysswd": f"{_SWITCH} rsetnam=$",
    "transformer": f"ibus jbus kbus=0 ckt=$1 cw=1 cz=1 cm=1 mag1=0 mag2=0 ~nmet name=$ stat=1 {_OWNERS} ~vecgrp "
    "!zcod=0 | r1_2=0 x1_2 sbase1_2=0 r2_3=0 x2_3=nan sbase2_3=0 r3_1=0 x3_1=nan sbase3_1=0 vmstar=1 anstar=0 | "
    + " | ".join(map(_winding, (1, 2, 3))),
    "area": "~iarea !isw=0 ~pdes ~ptol ~arname",
    "twotermdc": "name=$ mdc=0 !rdc=0 setvl=0 vschd=0 ~vcmod ~rcomp ~delti ~met ~dcvmin ~cccitmx ~cccacc | "
    f"{_converter('r')} | {_converter('i')}",
    "vscdc": f"name=$ mdc=1 !rdc=0 {_OWNERS} | {_vsc(1)} | {_vsc(2)}",
    "impcor": "itable tap refact imfact=0",
    "msline": "ibus jbus mslid=$&1 ~met@31-36 " + " ".join(f"dum{n}=0" for n in range(1, 10)),
    "swshunt": "ibus shntid=$1@35-36 modsw=0 ~adjm@32-36 stat=1@32-36 ~vswhi ~vswlo ~swreg ~nreg@35-36 "
    f"~rmpct@30-36 ~rmidnt binit=0 ~name@36-36 {_STEPS} ~nreg@34-34",
    "sub": "isub ~name lati=0 long=0 ~srg",
    "subnode": "isub inode ~name ibus stat=1 ~vm ~va",
    "subswd": "isub inode jnode ~swdid ~name ~type stat=1 ~nstat ~xpu !rate1=0@29-35 !rate2=0@29-35 !rate3=0@29-35 "
    "!rsetnam=$@36-36",
    "subterm": "isub ibus inode type=$ jbus=0 kbus=0 eqid=$1",
}
# Version 36 names a set of ratings in place of the twelve.
SWITCH_WITH_RATING_SET = "ibus jbus ckt=$1 xpu=0.0001 rsetnam=$ stat=1 ~nstat ~met ~stype name=$"
HARMLESS = "caseid general gauss newton adjust tysl solver rating zone iatransfer owner ntermdcconv ntermdcbus "
HARMLESS += "ntermdclink"
NOUNS = {
    "bus": "buses",
    "load": "loads",
    "fixshunt": "fixed shunts",
    "voltagedroop": "voltage droop controls",
    "generator": "generators",
    "swdratingset": "rating sets",
    "acline": "branches",
    "sysswd": "switching devices",
    "transformer": "transformers",
    "area": "areas",
    "twotermdc": "two-terminal DC lines",
    "vscdc": "VSC DC lines",
    "impcor": "impedance correction tables",
    "ntermdc": "multi-terminal DC lines",
    "msline": "multi-section lines",
    "zone": "zones",
    "iatransfer": "transfers between areas",
    "owner": "owners",
    "facts": "FACTS devices",
    "swshunt": "switched shunts",
    "gne": "GNE devices",
    "indmach": "induction machines",
    "sub": "substations",
    "subnode": "substation nodes",
    "subswd": "substation breakers",
    "subterm": "substation terminals",
}
_ORDER = (
    "bus load fixshunt@31-36 voltagedroop@36-36 generator swdratingset@36-36 acline sysswd@34-36 transformer area "
    "twotermdc vscdc swshunt@29-30 impcor ntermdc msline zone iatransfer owner facts swshunt@31-36 gne@31-36 "
    "indmach@33-36 sub@34-36"
)


@dataclass(frozen=True)
class Field:
    """`use` is "" for one that is read, "~" or "!"."""

    use: str
    name: str
    default: float | str | None


def _in_version(words: str, version: int | None) -> list[str]:
    kept = []
    for word in words.split():
        name, _, versions = word.partition("@")
        if not versions or version is None or int(versions[:2]) <= version <= int(versions[3:]):
            kept.append(name)
    return kept


def sections(version: int) -> list[str]:
    return _in_version(_ORDER, version)


@cache
def fields(layout: str, version: int | None = None) -> tuple[tuple[Field, ...], ...]:
    """A record's fields, line by line. Without a version it has those of every version."""
    return tuple(tuple(map(_field, _in_version(line, version))) for line in layout.split("|"))


def _field(word: str) -> Field:
    use, name, default = re.findall(r"([~!]?)(\w+)=?(.*)", word)[0]
    if default.startswith("$"):
        return Field(use, name, default[1:])
    return Field(use, name, float(default) if default else None)
