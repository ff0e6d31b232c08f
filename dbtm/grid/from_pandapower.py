"""Reading a pandapower network, from its JSON file or by its name in `pandapower.networks`."""

import difflib
import inspect
import json
import math
import random
from typing import Any

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from dbtm.errors import InputError, import_extra
from dbtm.grid.network import MAX_BRANCHES, MAX_LOADS, Branch, Circuit, Connection, Network, three_phase_kva
from dbtm.grid.ratings import assumed_kva

_UNSUPPORTED = ("trafo3w", "impedance", "dcline", "tcsc")
# Generation cannot be relied on at the evening peak, so it earns no capacity.
UNCOUNTED = ("gen", "sgen", "asymmetric_sgen", "storage", "motor", "ward", "xward")
_PLACEHOLDER_KA = 0.421  # what pandapower's copy of the IEEE feeder gives every cable


def read_named(name: str) -> Network:
    """A network that ships with pandapower. Its prefix `create_` may be left out."""
    networks = import_extra("pandapower.networks", "grid")
    makers = {
        key.removeprefix("create_"): maker
        for key, maker in inspect.getmembers(networks, inspect.isfunction)
        if maker.__module__.startswith("pandapower.networks.")
        and all(
            parameter.default is not parameter.empty or parameter.kind is parameter.VAR_KEYWORD
            for parameter in inspect.signature(maker).parameters.values()
        )
    }
    maker = makers.get(name.removeprefix("create_"))
    if maker is None:
        close = difflib.get_close_matches(name, makers, 1)
        hint = f"; did you mean {close[0]!r}?" if close else ""
        raise InputError(f"{name}: is not a file, a folder or a network of pandapower.networks{hint}")
    # The Kerber networks draw their service cables from the global generator; a name must mean one network.
    state = random.getstate()
    random.seed(0)
    try:
        return convert(maker(), name)
    finally:
        random.setstate(state)


def read_document(document: dict[str, Any], source: str) -> Network:
    """The JSON that `pandapower.to_json` writes."""
    pandapower = import_extra("pandapower", "grid")
    try:
        net = pandapower.from_json_string(json.dumps(document), convert=True, ignore_unknown_objects=True)
    except Exception as error:  # pandapower has no error type of its own for a damaged file
        raise InputError(f"{source}: pandapower cannot read it: {error}") from error
    return convert(net, source)


def convert(net: Any, source: str) -> Network:
    """What is in service and switched in. Buses joined by closed switches become one."""
    try:
        return _convert(net, source)
    except InputError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{source}: a table is incomplete or holds a wrong type: {error}") from error


def _convert(net: Any, source: str) -> Network:
    if len(net.line) + len(net.trafo) > MAX_BRANCHES or len(net.load) + len(net.asymmetric_load) > MAX_LOADS:
        raise InputError(f"{source}: passes the limit of {MAX_BRANCHES:,} branches or {MAX_LOADS:,} loads")
    for table in _UNSUPPORTED:
        if rows := _in_service(net, table):
            raise InputError(f"{source}: {table} {rows[0].Index}: only lines and two-winding transformers are read")

    bus_names = _bus_names(net)
    slack = _in_service(net, "ext_grid") + [row for row in _in_service(net, "gen") if row.slack]
    supplies = tuple(dict.fromkeys(bus_names[row.bus] for row in slack if row.bus in bus_names))
    if not supplies:
        raise InputError(f"{source}: ext_grid: no supply is in service")

    branches, branch_index = _branches(net, bus_names, source)
    connections, household_kw = _loads(net, bus_names, source)
    return Network(
        name=source,
        supplies=supplies,
        branches=tuple(branches),
        connections=tuple(connections),
        household_kw=np.array(household_kw).reshape(-1, 1),
        circuit=Circuit(net, {name: index for index, name in bus_names.items()}, branch_index),
        notes=tuple(
            f"the table {table!r} ({len(rows)} in service) is not counted in the limits"
            for table in UNCOUNTED
            if (rows := [row for row in _in_service(net, table) if not getattr(row, "slack", False)])
        ),
    )


def _in_service(net: Any, table: str) -> list[Any]:
    return [row for row in net[table].itertuples() if row.in_service] if table in net else []


def _names(rows: list[tuple[str, Any]]) -> list[str]:
    """The rows' own names where these tell them apart; else their tables and indices."""
    names = [row.name.strip() if isinstance(row.name, str) else "" for _, row in rows]
    if len(set(names)) == len(names) and all(0 < len(name) <= 200 and name.isprintable() for name in names):
        return names
    return [f"{table} {row.Index}" for table, row in rows]


def _bus_names(net: Any) -> dict[int, str]:
    buses = _in_service(net, "bus")
    names = dict(zip((row.Index for row in buses), _names([("bus", row) for row in buses]), strict=True))
    joined = DisjointSet(names)
    for switch in net.switch.itertuples():
        if switch.et == "b" and switch.closed and switch.bus in names and switch.element in names:
            joined.merge(switch.bus, switch.element)
    first: dict[int, str] = {}
    return {index: first.setdefault(joined[index], name) for index, name in names.items()}


def _branches(net: Any, bus_names: dict[int, str], source: str) -> tuple[list[Branch], dict[str, int]]:
    opened = {(switch.et, switch.element) for switch in net.switch.itertuples() if not switch.closed}
    rows = [(table, row) for table in ("line", "trafo") for row in net[table].itertuples()]
    bus_kv = net.bus.vn_kv.to_dict()
    branches, index_of = [], {}
    for name, (table, row) in zip(_names(rows), rows, strict=True):
        ends = (row.from_bus, row.to_bus) if table == "line" else (row.hv_bus, row.lv_bus)
        if unknown := [bus for bus in ends if bus not in bus_kv]:
            raise InputError(f"{source}: {table} {row.Index}: unknown bus {unknown[0]}")
        if not row.in_service or (table[0], row.Index) in opened or not all(bus in bus_names for bus in ends):
            continue
        code = row.std_type if isinstance(row.std_type, str) else ""
        kv = float(bus_kv[ends[1]])
        if table == "trafo":
            each_kva = row.sn_mva * 1000
        else:
            assumed = assumed_kva(code, kv) if math.isclose(row.max_i_ka, _PLACEHOLDER_KA, rel_tol=1e-6) else None
            each_kva = assumed or three_phase_kva(row.max_i_ka * 1000, kv)
        rating_kva = float(each_kva * row.df * row.parallel)
        branches.append(
            Branch(
                id=name,
                from_bus=bus_names[ends[0]],
                to_bus=bus_names[ends[1]],
                kind="line" if table == "line" else "trafo",
                code=code,
                kv=kv,
                rating_kva=rating_kva if 0 < rating_kva < math.inf else None,
                parallel=int(row.parallel),
            )
        )
        index_of[name] = row.Index
    return branches, index_of


def _loads(net: Any, bus_names: dict[int, str], source: str) -> tuple[list[Connection], list[float]]:
    rows = [(table, row) for table in ("load", "asymmetric_load") for row in _in_service(net, table)]
    connections, household_kw = [], []
    for name, (table, row) in zip(_names(rows), rows, strict=True):
        if row.bus not in net.bus.index:
            raise InputError(f"{source}: {table} {row.Index}: unknown bus {row.bus}")
        if row.bus not in bus_names:
            continue
        if table == "load":
            p_mw, q_mvar = row.p_mw, row.q_mvar
        else:
            p_mw, q_mvar = row.p_a_mw + row.p_b_mw + row.p_c_mw, row.q_a_mvar + row.q_b_mvar + row.q_c_mvar
        if not math.isfinite(p_mw + q_mvar + row.scaling):
            raise InputError(f"{source}: {table} {row.Index}: its power or scaling is not a number")
        # Reactive power is taken as inductive, the worse case for voltage.
        connections.append(Connection(name, bus_names[row.bus], p_mw / math.hypot(p_mw, q_mvar) if p_mw > 0 else 1.0))
        household_kw.append(max(0.0, p_mw * row.scaling * 1000))
    return connections, household_kw
