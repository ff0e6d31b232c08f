"""The session in OCPP 1.6."""

import contextlib
import time
from typing import Any

from ocpp.exceptions import OCPPError
from ocpp.routing import after, on
from ocpp.v16 import ChargePoint, call, call_result

from agents.charger.schedule import Profile
from agents.charger.session import HEARTBEAT_SECONDS, Session, energy_samples, ocpp_time, profile_fields

_KEYS = ("ChargingScheduleAllowedChargingRateUnit", "ChargeProfileMaxStackLevel", "ChargingScheduleMaxPeriods")
_OCCUPIED = ("Preparing", "Charging", "SuspendedEV", "SuspendedEVSE")
_ACCEPTED = {"status": "Accepted"}


class Session16(Session, ChargePoint):
    """See `Session`."""

    async def _ask_abilities(self) -> list[str | None]:
        values: dict[str, str | None] = {}
        for key in _KEYS:  # one at a time: a charger may cap the keys in a request
            with contextlib.suppress(OCPPError):
                answer = await self.call(call.GetConfiguration([key]), suppress=False)
                values |= {entry["key"]: entry.get("value") for entry in answer.configuration_key or ()}
        return [values.get(key) for key in _KEYS]

    async def _set_profile(self, profile: Profile, unit: str) -> str:
        fields = {
            "charging_profile_id": profile.id,
            "stack_level": profile.level,
            "charging_profile_purpose": "ChargePointMaxProfile",
            "charging_profile_kind": "Absolute",
            "charging_schedule": profile_fields(profile, unit, self._charger.supply),
        }
        return str((await self.call(call.SetChargingProfile(0, fields), suppress=False)).status)

    async def _ask_status(self) -> None:
        await self.call(call.TriggerMessage("StatusNotification"), suppress=False)

    async def _stop(self, transaction: str) -> str:
        return str((await self.call(call.RemoteStopTransaction(int(transaction)), suppress=False)).status)

    @on("BootNotification")
    def _on_boot(self, **_: Any) -> Any:
        return call_result.BootNotification(ocpp_time(), HEARTBEAT_SECONDS, "Accepted")

    @after("BootNotification")
    def _after_boot(self, **_: Any) -> None:
        self._booted.set()

    @on("Heartbeat")
    def _on_heartbeat(self) -> Any:
        return call_result.Heartbeat(ocpp_time())

    @on("Authorize")
    def _on_authorize(self, **_: Any) -> Any:
        return call_result.Authorize(_ACCEPTED)

    @on("StatusNotification")
    def _on_status(self, connector_id: int, status: str, **_: Any) -> Any:
        if connector_id:
            self._note_connector(connector_id, status in _OCCUPIED)
        return call_result.StatusNotification()

    @on("StartTransaction")
    def _on_start(self, connector_id: int, meter_start: int, timestamp: str, **_: Any) -> Any:
        transaction = time.time_ns() // 10**6 % 2**31
        self._transactions.add(str(transaction))
        self._readings.pop(connector_id, None)
        self._note_meter(connector_id, timestamp, meter_start)
        return call_result.StartTransaction(transaction, _ACCEPTED)

    @on("StopTransaction")
    def _on_stop(self, transaction_id: int, **_: Any) -> Any:
        self._transactions.discard(str(transaction_id))
        return call_result.StopTransaction()

    @on("MeterValues")
    def _on_meter(self, connector_id: int, meter_value: list[Any], transaction_id: int | None = None) -> Any:
        if transaction_id is not None:
            self._transactions.add(str(transaction_id))
        for stamp, sample in energy_samples(meter_value if connector_id else []):
            with contextlib.suppress(ValueError):  # a signed value is not a number
                self._note_meter(
                    connector_id, stamp, float(sample["value"]) * (1000 if sample.get("unit") == "kWh" else 1)
                )
        return call_result.MeterValues()

    @on("DataTransfer")
    def _on_data(self, **_: Any) -> Any:
        return call_result.DataTransfer("UnknownVendorId")
