"""The errors that reach users."""

import importlib
from types import ModuleType


class InputError(ValueError):
    """Bad input. The message names the file, the place and the cause; the command line exits with 2."""


class MarketError(RuntimeError):
    """The market or its node could not do what was asked; the command line exits with 1."""


class Refused(MarketError):
    """The market refused an action. `rule` is the name of the contract's custom error."""

    def __init__(self, rule: str, notice: str = "", /, **where: object) -> None:
        self.rule, self.where = rule, where
        place = ", ".join(f"{key} {value}" for key, value in where.items())
        super().__init__(rule + (f" ({place})" if place else "") + (f": {notice}" if notice else ""))


def require(condition: object, rule: str, **where: object) -> None:
    """The twin of Solidity's `require` with a custom error."""
    if not condition:
        raise Refused(rule, **where)


def import_extra(module: str, extra: str) -> ModuleType:
    """Import a library that only an extra installs, or say how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f'this needs {module.partition(".")[0]}; in the dbtm checkout, run: pip install ".[{extra}]"'
        ) from error
