"""What a market costs in gas, from real receipts. docs/gas.md describes it."""
