"""A test charger on the `ocpp` library, which checks every message against the standard's schemas."""

import asyncio
import contextlib
import threading
import time
from datetime import datetime

from ocpp import v16, v201
from ocpp.routing import after, on
from websockets.asyncio.client import connect

from agents.charger.session import ocpp_time

VERSIONS = ["1.6", "2.0.1"]


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return found


class Wallbox:
    """It refuses a profile that is beyond what it said it takes, and keeps its profiles when the link drops."""

    def __init__(self, version, unit="A", top_level=3, most_periods=5, says=True):
        self.version, self.unit, self.top_level, self.most_periods = version, unit, top_level, most_periods
        self.says, self.refuses, self.plugged = says, False, False
        self.profiles, self.stopped = {}, []

    def limit_at(self, moment):
        """By the standard: the highest level whose schedule covers the moment. None is no limit at all."""
        for _, schedule in sorted(self.profiles.copy().values(), key=lambda profile: -profile[0]):
            offset = moment - datetime.fromisoformat(schedule["start_schedule"]).timestamp()
            if 0 <= offset < schedule.get("duration", float("inf")):
                periods = schedule["charging_schedule_period"]
                return float([period for period in periods if period["start_period"] <= offset][-1]["limit"])
        return None

    def install(self, number, level, schedule):
        fits = level <= self.top_level and len(schedule["charging_schedule_period"]) <= self.most_periods
        if self.refuses or not fits or schedule["charging_rate_unit"] != self.unit:
            return "Rejected"
        self.profiles[number] = level, schedule
        return "Accepted"

    @contextlib.contextmanager
    def connected(self, url, boot=True, **options):
        loop = asyncio.new_event_loop()
        thread = threading.Thread(target=loop.run_forever, daemon=True)
        thread.start()
        self._run = lambda work: asyncio.run_coroutine_threadsafe(work, loop).result(30)

        async def start():
            socket = await connect(url, subprotocols=[f"ocpp{self.version}"], proxy=None, **options)
            self._point = (_Point16 if self.version == "1.6" else _Point201)("wallbox", socket)
            self._point.box = self
            return socket, asyncio.create_task(self._point.start())

        async def finish(socket):
            await socket.close()
            tasks = asyncio.all_tasks() - {asyncio.current_task()}
            for task in tasks:
                task.cancel()
            await asyncio.gather(listening, *tasks, return_exceptions=True)

        try:
            self.socket, listening = self._run(start())
            try:
                if boot:
                    self.boot()
                yield self
            finally:
                self._run(finish(self.socket))
        finally:
            loop.call_soon_threadsafe(loop.stop)
            thread.join()
            loop.close()

    def boot(self):
        assert self._call(self._point.boot()).status == "Accepted"

    def plug(self, plugged):
        self.plugged = plugged
        self._call(self._point.status())

    def meter(self, moment, watt_hours):
        """A reading within transaction 7."""
        self._call(self._point.meter(ocpp_time(moment), watt_hours))

    def send_raw(self, text):
        self._run(self.socket.send(text))

    def _call(self, message):
        return self._run(self._point.call(message, suppress=False))


class _Point16(v16.ChargePoint):
    def boot(self):
        return v16.call.BootNotification("model", "vendor")

    def status(self):
        return v16.call.StatusNotification(1, "NoError", "Preparing" if self.box.plugged else "Available")

    def meter(self, stamp, watt_hours):
        samples = [{"value": "230", "measurand": "Voltage"}, {"value": str(watt_hours / 1000), "unit": "kWh"}]
        return v16.call.MeterValues(1, [{"timestamp": stamp, "sampled_value": samples}], 7)

    @on("GetConfiguration")
    def on_configuration(self, key):
        values = {
            "ChargingScheduleAllowedChargingRateUnit": {"A": "Current", "W": "Current, Power"}[self.box.unit],
            "ChargeProfileMaxStackLevel": str(self.box.top_level),
            "ChargingScheduleMaxPeriods": str(self.box.most_periods),
        }
        if not self.box.says:
            return v16.call_result.GetConfiguration(unknown_key=key)
        return v16.call_result.GetConfiguration([{"key": one, "readonly": True, "value": values[one]} for one in key])

    @on("SetChargingProfile")
    def on_profile(self, connector_id, cs_charging_profiles):
        profile = cs_charging_profiles
        assert (connector_id, profile["charging_profile_purpose"]) == (0, "ChargePointMaxProfile")
        status = self.box.install(profile["charging_profile_id"], profile["stack_level"], profile["charging_schedule"])
        return v16.call_result.SetChargingProfile(status)

    @on("TriggerMessage")
    def on_trigger(self, **_):
        return v16.call_result.TriggerMessage("Accepted")

    @after("TriggerMessage")
    async def after_trigger(self, **_):
        await self.call(self.status())

    @on("RemoteStopTransaction")
    def on_stop(self, transaction_id):
        self.box.stopped.append(str(transaction_id))
        return v16.call_result.RemoteStopTransaction("Accepted")


class _Point201(v201.ChargePoint):
    def boot(self):
        return v201.call.BootNotification({"model": "model", "vendor_name": "vendor"}, "PowerUp")

    def status(self):
        return v201.call.StatusNotification(ocpp_time(), "Occupied" if self.box.plugged else "Available", 1, 1)

    def meter(self, stamp, watt_hours):
        readings = [{"timestamp": stamp, "sampled_value": [{"value": watt_hours}]}]
        return v201.call.TransactionEvent("Updated", stamp, "MeterValuePeriodic", 1, {"transaction_id": "7"}, readings)

    @on("GetVariables")
    def on_variables(self, get_variable_data):
        box, (asked,) = self.box, get_variable_data
        values = {"RateUnit": box.unit, "ProfileStackLevel": box.top_level, "PeriodsPerSchedule": box.most_periods}
        known = {"attribute_status": "Accepted", "attribute_value": str(values[asked["variable"]["name"]])}
        return v201.call_result.GetVariables([asked | (known if box.says else {"attribute_status": "UnknownVariable"})])

    @on("SetChargingProfile")
    def on_profile(self, evse_id, charging_profile):
        profile = charging_profile
        assert (evse_id, profile["charging_profile_purpose"]) == (0, "ChargingStationMaxProfile")
        status = self.box.install(profile["id"], profile["stack_level"], *profile["charging_schedule"])
        return v201.call_result.SetChargingProfile(status)

    @on("TriggerMessage")
    def on_trigger(self, **_):
        return v201.call_result.TriggerMessage("Accepted")

    @after("TriggerMessage")
    async def after_trigger(self, **_):
        await self.call(self.status())

    @on("RequestStopTransaction")
    def on_stop(self, transaction_id):
        self.box.stopped.append(transaction_id)
        return v201.call_result.RequestStopTransaction("Accepted")
