"""Rebuild the ABI and bytecode that ship in the package: `python -m scripts.build_contracts [--check]`."""

import argparse
import json
import sys

from scripts.solidity import ROOT, SOLC_VERSION, compile_contracts, read_sources

TARGET = ROOT / "dbtm" / "chain" / "contracts.json"
LIBRARIES = ("Clearing", "Grid")


def build() -> str:
    """The text of contracts.json."""
    contracts = compile_contracts(read_sources(), ("Market", "TestToken", *LIBRARIES))
    # Linked libraries revert and emit in the market's name, so its ABI must know their errors and events.
    abi = contracts["Market"]["abi"]
    for library in LIBRARIES:
        abi += [item for item in contracts[library].pop("abi") if item["type"] != "function" and item not in abi]
    return json.dumps({"format": 1, "solc": SOLC_VERSION, "contracts": contracts}, indent=1, sort_keys=True) + "\n"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="change nothing; fail if the sources give another build")
    if not parser.parse_args().check:
        TARGET.write_text(build())
    elif TARGET.read_text() != build():
        sys.exit(f"{TARGET.relative_to(ROOT)} differs from the sources; run: make contracts")
