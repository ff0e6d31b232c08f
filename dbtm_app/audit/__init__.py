"""Checking a market from its history alone, trusting neither dealer nor operator. docs/audit.md describes it."""
