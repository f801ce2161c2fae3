"""What a script may do. Whatever is not listed here never reaches the engine."""

import re


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


# Commands that pass as they are, and those that would change the circuit in ways not followed.
PLAIN = _names(
    "open close enable disable calcvoltagebases setkvbase makebuslist reprocessbuses "
    "allocateloads setloadandgenkv"
)
REFUSED = _names("reduce makeposseq reconductor rephase remove obfuscate")

OPTIONS = _names(
    "voltagebases defaultbasefrequency basefrequency frequency earthmodel cktmodel loadmodel "
    "loadmult genmult year %growth %normal allocationfactors cfactors numallociterations "
    "controlmode algorithm tolerance maxiterations miniterations maxcontroliter neglectloady "
    "longlinecorrection normvminpu normvmaxpu emergvminpu emergvmaxpu"
)

SHAPES = _names("loadshape tshape priceshape growthshape spectrum")  # a snapshot ignores them
SWITCHING = _names("swtcontrol relay recloser")
INJECTING = _names("load generator pvsystem storage isource indmach012")
CLASSES = SHAPES | SWITCHING | INJECTING
CLASSES |= _names(
    "vsource line linecode linegeometry linespacing wiredata cndata tsdata transformer xfmrcode "
    "autotrans capacitor reactor xycurve tcc_curve regcontrol capcontrol invcontrol expcontrol "
    "storagecontroller gendispatcher fuse energymeter sensor"
)
SKIPPED_CLASSES = _names("monitor fault dynamicexp")

# Properties that load a library, write a file or act at once.
SKIPPED_PROPERTIES = re.compile(
    r"(user|shaft|dyna)(model|data|dll)|.*(trace|log|report)|action|memorymapping|dynamiceq|dynout"
)

# The engine sets memory or time aside by these numbers, unchecked.
COUNTS = {
    **dict.fromkeys(_names("phases nphases nconds cond wdg numsteps seasons"), (1, 100)),
    **dict.fromkeys(_names("maxiterations maxcontroliter"), (1, 10_000)),
    **dict.fromkeys(_names("miniterations numallociterations shots numfast"), (0, 100)),
    **dict.fromkeys(_names("npts numharm"), (0, 1_000_000)),
    **dict.fromkeys(_names("terminal switchedterm monitoredterm winding tapwinding"), (1, 20)),
    "windings": (2, 20),
}
MOST_POINTS = 50_000_000  # of all curves together
MOST_SOLVES = 10
MOST_DEPTH = 50  # of redirects within redirects
