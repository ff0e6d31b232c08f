"""Charging records, from an operator's export to visits on a feeder. docs/records.md describes the formats."""

from dbtm_app.records.model import Record, Records
from dbtm_app.records.reader import read_records
from dbtm_app.records.visits import Visit, place_records

__all__ = ["Record", "Records", "Visit", "place_records", "read_records"]
