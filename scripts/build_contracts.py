"""Rebuild the ABI and bytecode that ship in the package: `python -m scripts.build_contracts [--check]`."""

import argparse
import json
import re
import sys
from collections.abc import Mapping

from scripts.solidity import ROOT, SOLC_VERSION, compile_contracts, read_sources

TARGET = ROOT / "dbtm" / "chain" / "contracts.json"
LIBRARIES = ("Clearing", "Grid", "Securities")


def build(sources: Mapping[str, str]) -> str:
    """The text of contracts.json."""
    contracts = compile_contracts(sources, ("Market", "TestToken", *LIBRARIES))
    # Linked libraries revert and emit in the market's name, so its ABI must know their errors and events.
    abi = contracts["Market"]["abi"]
    for library in LIBRARIES:
        abi += [item for item in contracts[library].pop("abi") if item["type"] != "function" and item not in abi]
    notices = re.findall(r"/// @notice (.*)\nerror (\w+)", sources["contracts/Errors.sol"])
    contracts["Market"]["notices"] = {name: notice for notice, name in notices}
    return json.dumps({"format": 1, "solc": SOLC_VERSION, "contracts": contracts}, indent=1, sort_keys=True) + "\n"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="change nothing; fail if the sources give another build")
    if not parser.parse_args().check:
        TARGET.write_text(build(read_sources()))
    elif TARGET.read_text() != build(read_sources()):
        sys.exit(f"{TARGET.relative_to(ROOT)} differs from the sources; run: make contracts")
