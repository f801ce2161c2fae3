"""Solving tiny studies, so that the notebooks find the numerical kernels compiled."""

import subprocess
import sys

import feeder_lib as fl
from feeder_lib.support.bundled import bundled

# Read by path: a folder of the user's own may have a bundled name.
_DATA = bundled("data")


def compile_kernels() -> None:
    """First the flow, which all need. Then the annealer in a second process, beside the rest."""
    net = fl.read_network(_DATA / "networks" / "civanlar16").with_stand_ins()
    fl.power_flow(net)
    command = [sys.executable, "-P", "-m", __name__]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as other:
        try:
            days = fl.Profiles(fl.read_profiles(_DATA / "profiles" / "study33.csv").table[:48])
            fl.assess_reliability(net, transfer=True)
            fl.contingencies(net)
            fl.schedule(net, days, fl.Prices(switching=1, outage_per_kwh=1), "day")
            other.wait()  # if it fails, so will a notebook, which says more
        finally:
            other.kill()


if __name__ == "__main__":
    fl.reconfigure(fl.read_network(_DATA / "networks" / "das70"))
