"""The switching sheet as it is printed, on the page and in the workbook."""

import re
from datetime import date

import pandas as pd

from feeder_lib.costs.breaches import labels
from feeder_lib.io.switching_sheet import PrintedSheet
from feeder_lib.network import Network
from feeder_lib.operations.switching import NOT_CHECKED, SwitchingPlan


def spoken(branch: object) -> str:
    """A bare number would be taken for that of a step or a bus."""
    return f"branch {branch}" if str(branch).isdecimal() else str(branch)


def printed_sheet(net: Network, plan: SwitchingPlan) -> PrintedSheet:
    before = [
        "Before you start, check that each switch on this sheet stands as the file says. "
        "Operate them in this order.",
        plan.verdict,
    ]
    after = [
        "Loading and voltage are the extremes in the whole network after the operation.",
        *(note for note in plan.assumptions if "angle" in note or "not checked" in note),
        NOT_CHECKED,
    ]
    names = labels(net, "branches", placed=False)
    numbered = all(name.isdecimal() for name in labels(net, "buses"))
    rows = []
    for step in plan.steps.to_dict("records"):
        branch = names[net._state([step["branch"]])[0]]
        place = re.sub(r"\d+", r"bus \g<0>", step["place"]) if numbered else step["place"]
        rows.append(
            [
                step["step"],
                step["action"].upper(),
                str(step["switch"]),
                place + f", on {spoken(branch)}" * (branch != str(step["switch"])),
                step["note"],
                "" if pd.isna(step["loading_percent"]) else f"{step['loading_percent']:.1f}%",
                f"{step['v_min_pu']:.3f} to {step['v_max_pu']:.3f}",
            ]
        )
    return PrintedSheet(
        title=f"Switching sheet for {net.name}",
        made=f"Made on {date.today().isoformat()}.",
        before=before if rows else ["There is nothing to switch."],
        rows=rows,
        after=after if rows else [NOT_CHECKED],
    )
