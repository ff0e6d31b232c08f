"""The session in OCPP 2.0.1."""

import contextlib
from typing import Any

from ocpp.exceptions import OCPPError
from ocpp.routing import after, on
from ocpp.v201 import ChargePoint, call, call_result

from agents.charger.schedule import Profile
from agents.charger.session import HEARTBEAT_SECONDS, Session, energy_samples, ocpp_time, profile_fields

_VARIABLES = ("RateUnit", "ProfileStackLevel", "PeriodsPerSchedule")
_ACCEPTED = {"status": "Accepted"}


class Session201(Session, ChargePoint):
    """See `Session`."""

    async def _ask_abilities(self) -> list[str | None]:
        values = {}
        for name in _VARIABLES:  # one at a time: a charger may cap the items in a request
            wanted = {"component": {"name": "SmartChargingCtrlr"}, "variable": {"name": name}}
            with contextlib.suppress(OCPPError):
                answer = await self.call(call.GetVariables([wanted]), suppress=False)
                values[name] = answer.get_variable_result[0].get("attribute_value")
        return [values.get(name) for name in _VARIABLES]

    async def _set_profile(self, profile: Profile, unit: str) -> str:
        fields = {
            "id": profile.id,
            "stack_level": profile.level,
            "charging_profile_purpose": "ChargingStationMaxProfile",
            "charging_profile_kind": "Absolute",
            "charging_schedule": [{"id": profile.id, **profile_fields(profile, unit, self._charger.supply)}],
        }
        return str((await self.call(call.SetChargingProfile(0, fields), suppress=False)).status)

    async def _ask_status(self) -> None:
        await self.call(call.TriggerMessage("StatusNotification", {"id": 1, "connector_id": 1}), suppress=False)

    async def _stop(self, transaction: str) -> str:
        return str((await self.call(call.RequestStopTransaction(transaction), suppress=False)).status)

    def _note_readings(self, transaction: str, meter_value: list[Any]) -> None:
        for stamp, sample in energy_samples(meter_value):
            unit = sample.get("unit_of_measure", {})
            power = unit.get("multiplier", 0) + 3 * (unit.get("unit") == "kWh")
            if abs(power) < 10:
                self._note_meter(transaction, stamp, sample["value"] * 10**power)

    @on("BootNotification")
    def _on_boot(self, **_: Any) -> Any:
        return call_result.BootNotification(ocpp_time(), HEARTBEAT_SECONDS, "Accepted")

    @after("BootNotification")
    def _after_boot(self, **_: Any) -> None:
        self._booted.set()

    @on("Heartbeat")
    def _on_heartbeat(self, **_: Any) -> Any:
        return call_result.Heartbeat(ocpp_time())

    @on("Authorize")
    def _on_authorize(self, **_: Any) -> Any:
        return call_result.Authorize(_ACCEPTED)

    @on("StatusNotification")
    def _on_status(self, evse_id: int, connector_id: int, connector_status: str, **_: Any) -> Any:
        self._note_connector((evse_id, connector_id), connector_status == "Occupied")
        return call_result.StatusNotification()

    @on("TransactionEvent")
    def _on_transaction(self, event_type: str, transaction_info: dict[str, Any], **event: Any) -> Any:
        transaction = transaction_info["transaction_id"]
        if event_type == "Ended":
            self._transactions.discard(transaction)
            self._readings.pop(transaction, None)
        else:
            self._transactions.add(transaction)
            self._note_readings(transaction, event.get("meter_value", []))
        return call_result.TransactionEvent(id_token_info=_ACCEPTED if "id_token" in event else None)

    @on("MeterValues")
    def _on_meter(self, **_: Any) -> Any:
        return call_result.MeterValues()  # those of a transaction come with its events

    @on("NotifyEvent")
    def _on_event(self, **_: Any) -> Any:
        return call_result.NotifyEvent()

    @on("SecurityEventNotification")
    def _on_security_event(self, **_: Any) -> Any:
        return call_result.SecurityEventNotification()

    @on("DataTransfer")
    def _on_data(self, **_: Any) -> Any:
        return call_result.DataTransfer("UnknownVendorId")
