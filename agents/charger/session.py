"""One connection to the charger, whichever OCPP version it speaks."""

import asyncio
import contextlib
import logging
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

from ocpp.charge_point import ChargePoint
from ocpp.exceptions import OCPPError
from websockets.asyncio.server import ServerConnection

from agents.charger.schedule import FALLBACK, Abilities, Profile, Schedule, Supply, profile_for

_log = logging.getLogger(__name__)

HEARTBEAT_SECONDS = 60
_BOOT_SECONDS = 2  # a charger that only reconnects does not boot
_POLL_SECONDS = 0.05
_RETRY_SECONDS = 10
_METER_ERROR = 1.05
_EXCESS_WH = 200  # more than a coarse meter, or a car that ramps down, can explain
_MAX_BRACKETS = 2_000


@dataclass
class Charger:
    """What the bot's thread and the link's share. Each field is written by one of them, and replaced whole."""

    name: str
    supply: Supply = field(default_factory=Supply)
    schedule: Schedule | None = None
    plugged: bool | None = None
    """None while the link is down, or the charger has not said."""
    departures: int = 0
    obeys: bool = False
    """Whether the charger took the last profile."""


class Session(ChargePoint, ABC):
    """Keeps the charger's profile in step with the schedule. Subclasses say each step in their version's messages."""

    def __init__(self, charger: Charger, connection: ServerConnection, logger: logging.Logger) -> None:
        super().__init__(charger.name, connection, logger=logger)
        self._charger = charger
        self._booted = asyncio.Event()
        self._abilities: Abilities | None = None
        self._sent: Profile | None = None
        self._occupied: set[Hashable] = set()
        self._transactions: set[str] = set()
        self._readings: dict[Hashable, tuple[int, float]] = {}
        self._excess_wh = 0.0

    @abstractmethod
    async def _ask_abilities(self) -> list[str | None]:
        """The charger's words for its units, its top stack level and its most periods."""

    @abstractmethod
    async def _set_profile(self, profile: Profile, unit: str) -> str:
        """Send a profile, and give the status that it is answered with."""

    @abstractmethod
    async def _ask_status(self) -> None:
        """Have the charger say whether a car is there."""

    @abstractmethod
    async def _stop(self, transaction: str) -> str:
        """End a transaction, and give the status that this is answered with."""

    async def route_message(self, raw_msg: str | bytes) -> None:
        """web3's imports lift Python's recursion limit so far that deeply nested JSON would crash the bot."""
        text = raw_msg if isinstance(raw_msg, str) else raw_msg.decode()
        if text.count("[") + text.count("{") > _MAX_BRACKETS:
            raise ValueError("a message has too many parts")
        await super().route_message(text)

    async def keep_in_step(self) -> None:
        """Run until cancelled."""
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._booted.wait(), _BOOT_SECONDS)
        while True:
            try:
                await self._update()
            except (OCPPError, TimeoutError, _NotTaken) as error:
                _log.error("the charger did not take its limit, so charging is stopped: %.200r", error)
                self._charger.obeys, self._abilities = False, None
                retry = time.monotonic() + _RETRY_SECONDS
                while time.monotonic() < retry and not self._booted.is_set():
                    await self._stop_charging()
                    await asyncio.sleep(_POLL_SECONDS)
            if self._excess_wh > _EXCESS_WH and self._transactions:
                _log.error("the charger drew %.0f Wh beyond its rights, so charging is stopped", self._excess_wh)
                self._excess_wh = 0
                await self._stop_charging()
            await asyncio.sleep(_POLL_SECONDS)

    async def _update(self) -> None:
        charger = self._charger
        fresh = self._booted.is_set()  # a restart may have lost the profiles
        self._booted.clear()
        if fresh or self._abilities is None:
            self._abilities = abilities = _abilities(*await self._ask_abilities())
            _log.info("the charger takes limits in %s, up to stack level %d and %d periods", *abilities)
            if abilities.top_level or charger.schedule is None:
                await self._install(FALLBACK, abilities.unit)
            self._sent = None
            with contextlib.suppress(OCPPError):
                await self._ask_status()
        if (
            charger.schedule
            and (profile := profile_for(charger.schedule, charger.supply, self._abilities)) != self._sent
        ):
            await self._install(profile, self._abilities.unit)
            self._sent, charger.obeys = profile, True

    async def _install(self, profile: Profile, unit: str) -> None:
        if (status := await self._set_profile(profile, unit)) != "Accepted":
            raise _NotTaken(status)

    async def _stop_charging(self) -> None:
        while self._transactions:
            try:
                if (status := await self._stop(self._transactions.pop())) != "Accepted":
                    raise _NotTaken(status)
            except (OCPPError, TimeoutError, _NotTaken) as error:
                _log.error("the charger did not stop: %.200r", error)

    def _note_connector(self, connector: Hashable, occupied: bool) -> None:
        self._occupied = self._occupied | {connector} if occupied else self._occupied - {connector}
        plugged = bool(self._occupied)
        if plugged != self._charger.plugged:
            _log.info("a car is plugged in" if plugged else "no car is plugged in")
            self._charger.departures += not plugged
            self._charger.plugged = plugged

    def _note_meter(self, meter: Hashable, stamp: str, watt_hours: float) -> None:
        """Some chargers accept a profile and ignore it, and only their meter tells."""
        try:
            moment = datetime.fromisoformat(stamp)
        except ValueError:
            return
        now, schedule = int(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()), self._charger.schedule
        then, before_wh = self._readings.get(meter, (0, 0.0))
        if not math.isfinite(watt_hours) or not watt_hours:
            return  # a meter that is starting up reads zero
        self._readings[meter] = now, watt_hours
        if schedule and schedule.start <= then <= now:
            excess_wh = watt_hours - before_wh - _METER_ERROR * schedule.allowed_wh(then, now)
            self._excess_wh = max(0, self._excess_wh + excess_wh)


class _NotTaken(Exception):
    pass


def _abilities(units: str | None, top_level: str | None, most_periods: str | None) -> Abilities:
    def whole(text: str | None, default: int) -> int:
        return int(text) if text and text.strip().isdecimal() and len(text) < 10 else default

    known = Abilities()
    watts = {"power", "w"} & {word.strip().lower() for word in (units or "").split(",")}
    return Abilities(
        "W" if watts else known.unit, whole(top_level, known.top_level), max(1, whole(most_periods, known.most_periods))
    )


def energy_samples(meter_value: list[Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    """The time and the sample of each reading of the energy drawn on all phases."""
    register = "Energy.Active.Import.Register"
    for reading in meter_value:
        for sample in reading["sampled_value"]:
            whole = "phase" not in sample and sample.get("location", "Outlet") == "Outlet"
            if whole and sample.get("measurand", register) == register:
                yield reading["timestamp"], sample


def ocpp_time(seconds: float | None = None) -> str:
    """A time as OCPP spells it; by default, now."""
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(seconds))


def profile_fields(profile: Profile, unit: str, supply: Supply) -> dict[str, object]:
    """The fields of a charging schedule that both versions have."""
    return {
        "start_schedule": ocpp_time(profile.start),
        "duration": profile.duration,
        "charging_rate_unit": unit,
        "charging_schedule_period": [
            {"start_period": start, "limit": limit, "number_phases": supply.phases} for start, limit in profile.periods
        ],
    }
