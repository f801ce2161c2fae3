"""The balanced equivalent of a circuit, as the three tables of a network.

A branch of one or two phases gets the impedance that loses as much when the same power flows in
three. Taps and capacitors stay as the filed state leaves them.
"""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from networkx.utils import UnionFind

from feeder_lib.errors import listing
from feeder_lib.io.opendss import allowed
from feeder_lib.io.opendss.elements import PHASES, TRANSFORMERS, Element
from feeder_lib.io.opendss.script import Script
from feeder_lib.network.grid import Array

_ROOT_3 = float(np.sqrt(3))
LOW_KV = 1.0
_LIVE_VOLTS = 10.0
_UNLIKE = np.radians(45.0)  # more than a vector group's 30 degrees, and less than another phase


class Branch(NamedTuple):
    """Elements on different phases between the same two buses, such as a bank of regulators.

    Each comes with its terminals at the branch's from end and at its to end.
    """

    buses: tuple[str, str]
    members: list[tuple[Element, list[int], list[int]]]

    @property
    def lead(self) -> Element:
        return self.members[0][0]

    @property
    def nodes(self) -> set[int]:
        return {node for each, near, _ in self.members for node in each.phase_nodes(near[0])}


class Equivalent:
    """`volts` by "bus.node" and `bases` (kV to earth, by bus) are those of the filed state."""

    def __init__(
        self,
        script: Script,
        elements: list[Element],
        volts: dict[str, complex],
        bases: dict[str, float],
        load_factor: float,
        all_lines: bool,
    ) -> None:
        self.script, self.load_factor, self.all_lines = script, load_factor, all_lines
        self.volts = {node: v for node, v in volts.items() if abs(v) > _LIVE_VOLTS}
        self.notes: list[str] = []
        self.elements = self._connected(elements)
        self.buses = list(dict.fromkeys(bus for each in self.elements for bus in each.buses))
        self.base_kv = self._levels(bases)
        self.branches = self._grouped()

    def name(self, key: str) -> str:
        return self.script.spelled.get(key, key.split(".", 1)[-1])

    def _note(self, keys: list[str], text: str) -> None:
        if keys:
            self.notes.append(text.format(listing(map(self.name, keys), 6)))

    def _connected(self, elements: list[Element]) -> list[Element]:
        joined = UnionFind()
        for each in elements:
            joined.union(*each.buses, *[""] * (each.kind == "vsource"))
        apart = [each.key for each in elements if joined[each.buses[0]] != joined[""]]
        self._note(apart, "Left out, as nothing leads to them from a source: {}.")
        return [each for each in elements if joined[each.buses[0]] == joined[""]]

    def _levels(self, bases: dict[str, float]) -> dict[str, float]:
        """Buses that no transformer parts share the script's base, or else their winding's."""
        level, votes = UnionFind(self.buses), dict[str, Counter[float]]()
        for each in self.elements:
            if each.admittance is not None:
                level.union(*each.buses)
        for bus in self.buses:
            found = abs(self._phasors(bus)).max() / 1000
            if 0.7 * bases.get(bus, 0) < found < 1.3 * bases.get(bus, 0):
                votes.setdefault(level[bus], Counter())[bases[bus] * _ROOT_3] += 1
        for each in sorted(self.elements, key=lambda each: -each.phases):
            rated = each.figures.get("kvs", [each.figures.get("basekv")])
            for terminal, kv in enumerate(rated if rated[0] else ()):
                to_earth = each.phases == 1 and len(each.phase_nodes(terminal)) == 1
                votes.setdefault(level[each.buses[terminal]], Counter([kv * _ROOT_3**to_earth]))
        return {bus: round(votes[level[bus]].most_common(1)[0][0], 9) for bus in self.buses}

    def _phasors(self, bus: str, nodes: Any = PHASES) -> Array:
        return np.array([self.volts.get(f"{bus}.{n}", 0j) * (n in PHASES) for n in nodes])

    def _moves(self, element: Element) -> bool:
        whole = element.kind == "line" and element.conducts.all()
        return bool(whole and (element.is_switch or self.all_lines))

    def _grouped(self) -> list[Branch]:
        groups: dict[tuple[Any, ...], list[Branch]] = {}
        for each in self.elements:
            if each.admittance is None and each.kind not in TRANSFORMERS:
                continue
            near, *others = dict.fromkeys(each.buses)
            for far in others:
                like = frozenset((near, far)), each.kind, bool(each.open_end), self._moves(each)
                alike = groups.setdefault(like, [])
                buses = alike[0].buses if alike else (near, far)
                a, b = ([i for i, bus in enumerate(each.buses) if bus == end] for end in buses)
                nodes, is_bank = {*each.phase_nodes(a[0])}, each.kind in TRANSFORMERS
                for branch in alike:
                    if not branch.nodes & nodes or (is_bank and each.phases == 1):
                        branch.members.append((each, a, b))
                        break
                else:
                    alike.append(Branch(buses, [(each, a, b)]))
        for (ends, kind, is_open, _), alike in groups.items():
            banks = groups.get((ends, "transformer", False, False))
            if (
                banks and kind == "line" and not is_open
            ):  # jumpers for the phases without a regulator
                for jumper in [each for each in alike if len(each.nodes) < 3]:
                    step = 1 if jumper.buses == banks[0].buses else -1
                    for each, *terminals in jumper.members:
                        a, b = terminals[::step]
                        banks[0].members.append((each, a, b))
                    alike.remove(jumper)
        return [branch for alike in groups.values() for branch in alike]

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"buses": self._buses(), "branches": self._branches(), "loads": self._loads()}

    def _buses(self) -> pd.DataFrame:
        rows: dict[str, dict[str, Any]] = {
            bus: {"bus": self.name(bus), "source": 0, "base_kv": self.base_kv[bus]}
            | dict(zip("xy", self.script.coordinates.get(bus, ()), strict=False))
            for bus in self.buses
        }
        for each in self.elements:
            row, sizes = rows[each.buses[0]], abs(self._phasors(each.buses[0]))
            vm = sizes.sum() / max(1, (sizes > 0).sum()) * _ROOT_3 / 1000 / row["base_kv"] or 1.0
            if each.kind == "vsource":
                row |= {"source": 1, "vm_pu": vm, "va_degree": each.figures["angle"]}
            elif each.kind in ("capacitor", "reactor") and each.admittance is None:
                row["q_cap_kvar"] = row.get("q_cap_kvar", 0) - each.power_kva.imag / vm**2
        return pd.DataFrame(rows.values())

    def _loads(self) -> pd.DataFrame:
        rows = []
        for each in (each for each in self.elements if each.kind in allowed.INJECTING):
            kva, is_load = each.power_kva, each.kind == "load"
            if is_load and not each.open_end:
                kva = each.figures["kva"] * (1 if each.figures["fixed"] else self.load_factor)
            names = self.name(each.buses[0]), self.name(each.key), "" if is_load else "constant"
            rows.append((*names, kva.real, kva.imag, each.figures.get("customers", 0)))
        return pd.DataFrame(rows, columns=["bus", "name", "profile", "p_kw", "q_kvar", "customers"])

    def _branches(self) -> pd.DataFrame:
        rows, unlike = [], []
        names = ["+".join(self.name(m[0].key) for m in each.members) for each in self.branches]
        uses = Counter(map(str.lower, names))
        for branch, name in zip(self.branches, names, strict=True):
            lead, (near, far) = branch.lead, map(self.name, branch.buses)
            if uses[name.lower()] > 1 and lead.kind != "line":
                name = f"{lead.kind.title()}.{name}" + f".{far}" * (len(set(lead.buses)) > 2)
            moves, end = self._moves(lead), lead.open_end
            if moves and end and any(self._is_unlike(each) for each, _, _ in branch.members):
                moves = False
                unlike.append(lead.key)
            end = end or ("to" if lead.is_switch else "both")
            if branch.members[0][1] != [0]:
                end = {"from": "to", "to": "from"}.get(end, end)
            row: dict[str, Any] = {"branch": name, "from_bus": near, "to_bus": far, "open_end": end}
            row |= {"closed": int(not lead.open_end), "switchable": int(moves)}
            row |= self._transformer(branch) if lead.kind in TRANSFORMERS else self._line(branch)
            rows.append(row | {"phases": ".".join(map(str, sorted(branch.nodes)))})
        self._note(unlike, "Held open, as closing would join unlike phases: {}.")
        lines = [each for each in self.elements if each.kind == "line"]
        self._note(
            [each.key for each in lines if each.open_end and not self._moves(each)],
            "Held open, as disabled lines that are not marked as switches: {}.",
        )
        self._note(
            [each.key for each in lines if np.isnan(each.figures["amperes"])],
            "These lines have no rating (normamps), so their current is not checked: {}.",
        )
        self.unlike = unlike
        return pd.DataFrame(rows)

    def _is_unlike(self, tie: Element) -> bool:
        """By the angles across it or, where one side is dead, by the numbers of its nodes."""
        a, b = (self._phasors(*end) for end in zip(tie.buses, tie.nodes, strict=True))
        differ = np.where(
            a * b == 0, np.not_equal(*tie.nodes), abs(np.angle(a * b.conj())) > _UNLIKE
        )
        return bool(differ[np.isin(tie.nodes, PHASES).any(axis=0)].any())

    def _line(self, branch: Branch) -> dict[str, float]:
        total, phases, siemens = 0j, 0, 0.0
        for each, _, _ in branch.members:
            assert each.admittance is not None
            nodes, filed = each.nodes[0], self._phasors(each.buses[0], each.nodes[0])
            turn = np.where(filed == 0, -2 * np.pi / 3 * (nodes - 1), np.angle(filed))
            current = np.exp(1j * turn) * np.isin(nodes, PHASES)
            if self.base_kv[each.buses[0]] < LOW_KV and filed.all():
                current = self._as_shared(each, filed, current)
            total += current.conj() @ np.linalg.pinv(each.admittance) @ current
            phases += len(each.phase_nodes(0))
            siemens += each.figures["siemens"]
        z = 3 * total / max(phases, 1) ** 2
        return {
            "r_ohm": max(z.real, 0),
            "x_ohm": z.imag,
            "b_us": round(2e6 * siemens / 3, 6),
            "i_max_a": np.fmin.reduce(
                [m[0].figures.get("amperes", np.nan) for m in branch.members]
            ),
            "length_km": branch.lead.figures.get("length_km", np.nan),
        }

    def _as_shared(self, line: Element, near: Array, evenly: Array) -> Array:
        """A service keeps its customers in any state, and so the imbalance that it has as filed."""
        filed = line.admittance @ (near - self._phasors(line.buses[1], line.nodes[1]))
        mean = abs(filed).mean()
        return evenly * abs(filed) / mean if mean > 1e-3 and not line.open_end else evenly

    def _transformer(self, branch: Branch) -> dict[str, float]:
        rows, bases = [], [self.base_kv[bus] for bus in branch.buses]
        for each, near, far in (m for m in branch.members if m[0].kind in TRANSFORMERS):
            own, ends = each.figures, [near[0], far[0]]
            # A winding is rated between phases, to earth, or across both legs of a service.
            fits = own["kvs"][ends, None] / np.c_[bases] * [1, _ROOT_3, _ROOT_3 / 2]
            turns = fits[[0, 1], abs(np.log(fits)).argmin(axis=1)] * own["taps"][ends]
            r = own["%rs"][near[0]] / len(near) + own["%rs"][far[0]] / len(far)
            per_ohm = own["kvas"][0] / 1000 / bases[1] ** 2
            y = per_ohm / (complex(r, own["xscarray"][max(ends) - 1]) / 100 or 1e-9)
            idle = complex(own["%noloadloss"][0], -own["%imag"][0]) * per_ohm * 1e4
            amperes = own["kvas"] / own["kvs"]
            rows.append(
                (y, idle, turns[0] / turns[1], *own["amperes"] * amperes[ends] / amperes[0])
            )
        y, idle, ratio, at_from, at_to = np.array(rows).T
        a, b = (self._phasors(bus) for bus in branch.buses)
        if (a * b).all():
            lag = 30 * round(np.angle(a @ b.conj(), deg=True) / 30)
        else:  # dead as filed, so by the usual connection
            delta = branch.lead.figures["delta"]
            lag = 30 * (branch.lead.phases == 3 and delta[0] != delta[1])
            lag *= 1 if bases[0] >= bases[1] else -1
        return {
            "r_ohm": max((1 / y.sum()).real, 0),
            "x_ohm": (1 / y.sum()).imag,
            "g_us": idle.sum().real,
            "b_us": idle.sum().imag,
            "ratio": ratio.real.mean(),
            "shift_degree": lag,
            "i_max_from_a": at_from.real.min(),
            "i_max_a": at_to.real.min(),
        }
