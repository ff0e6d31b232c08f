"""An energy community shares a battery, and its members insure each other against the sun and the price of power.

    python examples/battery_community.py                  compare no market, rights only, and rights with securities
    python examples/battery_community.py community.json   write the scenario, for dbtm simulate or dbtm deploy

Change the tables below to make it yours. All their numbers are made up.
"""

import sys
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from agents import LinearValuation
from dbtm import LocalLimits, Planner, Resource, ResourceScenario, State
from dbtm_app import simulate

Floats = NDArray[np.float64]

HOURS = np.arange(24)
BLOCK_HOURS = 6  # a right is for this many hours; shorter blocks share better, and take more rounds
BATTERY = {"charge": 15.0, "discharge": 15.0, "storage": 60.0}  # kW, kW and kWh
EFFICIENCY = 0.95  # each way
GRID_FEE = 0.12  # per kWh bought, on top of the spot price


def peak(hour: float, width: float) -> Floats:
    """A bump of height 1."""
    return np.exp(-(((HOURS - hour) / width) ** 2))


# For each kind of day: its probability, and then kW per kW of panels, or the spot price per kWh.
SUN = {"sunny": (0.4, 0.85 * peak(13, 3.5)), "mixed": (0.35, 0.5 * peak(13, 3.5)), "dull": (0.25, 0.12 * peak(13, 3.5))}
SPOT = {"calm": (0.8, 0.06 + 0.10 * peak(19, 2.5)), "spike": (0.2, 0.20 + 0.60 * peak(19, 2.5))}


class Member(NamedTuple):
    """`cvar` is the share of worst days that it plans for: 1 is indifferent to risk."""

    panels_kw: float
    demand_kw: Floats
    cvar: float


MEMBERS = {
    "family": Member(6, 0.4 + 0.8 * peak(7, 1.5) + 2.2 * peak(19, 2.5), 0.3),
    "flat": Member(0, 0.2 + 0.4 * peak(7, 1.5) + 1.4 * peak(20, 2), 0.2),
    "bakery": Member(4, 0.8 + 6 * peak(5, 2.5) + 1.5 * peak(12, 4), 0.4),
    "restaurant": Member(3, 0.6 + 2.5 * peak(12, 1.5) + 6 * peak(19, 2.5), 0.3),
    "barn": Member(30, 0.3 + 1.0 * peak(6, 1.5) + 1.0 * peak(18, 1.5), 0.95),
}

DAYS = list(product(SUN, SPOT))
CHANCES = np.array([SUN[sun][0] * SPOT[spot][0] for sun, spot in DAYS])
BLOCKS = range(0, len(HOURS), BLOCK_HOURS)


def planner(name: str, member: Member) -> Planner:
    """Its activities: the rights that it uses and then, for each kind of day, how it runs its share hour by hour."""
    rights, hours = len(BATTERY) * len(BLOCKS), len(HOURS)
    pick = np.eye(rights + len(DAYS) * 5 * hours)
    in_block = np.eye(len(BLOCKS))[HOURS // BLOCK_HOURS]
    allowed = [in_block @ right for right in np.split(pick[:rights], len(BATTERY))]
    cost, rows, limits = [], [], []
    for (sun, spot), day in zip(DAYS, np.split(pick[rights:], len(DAYS)), strict=True):
        charge, discharge, stored, bought, sold = np.split(day, 5)
        cost.append((SPOT[spot][1] + GRID_FEE) @ bought - SPOT[spot][1] @ sold)
        # Its demand is met in every hour.
        rows.append(charge + sold - discharge - bought)
        limits.append(member.panels_kw * SUN[sun][1] - member.demand_kw)
        # It keeps no more than it put in, from an empty start, and stays within its rights.
        rows.append(stored - np.eye(hours, k=-1) @ stored - EFFICIENCY * charge + discharge / EFFICIENCY)
        rows += [used - right for used, right in zip((charge, discharge, stored), allowed, strict=True)]
        limits.append(np.zeros(4 * hours))
    return Planner(
        id=name,
        cost=np.array(cost).tolist(),
        uses=pick[:rights].tolist(),
        local=LocalLimits(matrix=np.vstack(rows).tolist(), limit=np.concatenate(limits).tolist()),
        cvar=member.cvar,
        position_limit=100,
    )


def community(securities: bool) -> ResourceScenario:
    """The market, with or without a security for each kind of day."""
    return ResourceScenario(
        format=1,
        kind="resources",
        name="battery community",
        resources=[Resource(id=f"{kind}-{hour:02}h", supply=size) for kind, size in BATTERY.items() for hour in BLOCKS],
        states=[
            State(id="-".join(day), probability=chance, traded=securities)
            for day, chance in zip(DAYS, CHANCES.tolist(), strict=True)
        ],
        agents=[planner(name, member) for name, member in MEMBERS.items()],
    )


def daily_costs() -> dict[str, dict[str, Floats]]:
    """For each design and member, its cost on each kind of day, with what it pays the market and is paid out."""
    designs: dict[str, dict[str, Floats]] = {"No market": {}}
    for design, securities in (("Rights", False), ("Rights and securities", True)):
        scenario = community(securities)
        result = simulate(scenario, chain="none").result
        ending = f"{result['closed']} after {result['rounds']} rounds"
        print(f"{design}: {ending}; the battery earns {result['treasury']:.2f}", file=sys.stderr)
        designs[design] = {}
        for agent in scenario.agents:
            valuation, entry = LinearValuation.of(agent, scenario.states), result["agents"][agent.id]
            held = np.array(entry["holdings"] + (entry["securities"] if securities else []))
            designs[design][agent.id] = valuation.costs(held) + entry["payment"]
            if not securities:
                designs["No market"][agent.id] = valuation.costs(0 * held)
    return designs


def table(designs: dict[str, dict[str, Floats]]) -> str:
    """Each member's expected cost ± its standard deviation, and its cost on its worst kind of day."""

    def cell(costs: Floats) -> str:
        mean = CHANCES @ costs
        return f"{mean:.2f} ± {np.sqrt(CHANCES @ (costs - mean) ** 2):.2f} ({costs.max():.2f})"

    rows = [["Member", *designs], ["---"] * (len(designs) + 1)]
    rows += [[name, *(cell(costs[name]) for costs in designs.values())] for name in MEMBERS]
    return "\n".join("| " + " | ".join(f"{entry:<22}" for entry in row) + " |" for row in rows)


if __name__ == "__main__":
    if len(sys.argv) == 1:
        print(f"Cost of a day: expected ± standard deviation (worst)\n\n{table(daily_costs())}")
    elif sys.argv[1].startswith("-"):
        print(__doc__)
    else:
        Path(sys.argv[1]).write_text(community(securities=True).model_dump_json())
