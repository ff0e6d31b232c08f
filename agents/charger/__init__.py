"""The OCPP link between a bot and its charger. docs/chargers.md describes it. It needs the `ocpp` extra."""
