"""Each way in which Bluetooth is known to fail, through unmodified bleak."""

import asyncio
import gc
import socket
import time
from contextlib import ExitStack

import numpy as np
import pytest

from pi_appliance.sensors._bluetooth import BluetoothSource
from pi_appliance.sensors._leaks import count_unix_sockets
from pi_appliance.sensors._reports import LinkReport, RestartNeeded, WearerStatus
from pi_appliance.sensors._timeouts import Timeouts
from tests.bluez.polar import FakePolar
from tests.bluez.sensors import FakeMovesense, FakePineTime, FakeWitMotion, wait_for
from tests.bluez.service import HANG, BluezError

IN_PROGRESS = BluezError("InProgress", "Operation already in progress")
ABORTED = BluezError("Failed", "Software caused connection abort")


@pytest.fixture
def watch(bench):
    return bench.add(FakePineTime)


@pytest.fixture
def other(bench):
    return bench.add(FakePineTime)


def assert_never_interrupted(bench, sensor):
    connected = [link.connected for link in bench.of(LinkReport, sensor)]
    assert connected == sorted(connected)
    assert np.diff(bench.times(sensor)).max() < 0.05


def test_an_absent_sensor_is_never_called_and_is_found_when_it_comes(bench, watch, other):
    watch.in_range = False
    bench.start()
    bench.wait_for_problem(watch, "cannot be found")
    bench.assert_streams(other)
    assert bench.bluez.calls["Connect", watch.address] == 0
    watch.in_range = True
    bench.assert_streams()
    assert bench.link(watch).problem is None
    assert_never_interrupted(bench, other)


def test_a_dropped_link_comes_back_with_a_gap_and_nothing_doubled(bench, watch):
    bench.start()
    for connections in range(1, 6):
        bench.assert_streams(connections=connections)
        watch.in_range = False
        bench.bluez.drop_link(watch)
        wait_for(lambda: not bench.link(watch).connected)
        bench.advance(2)
        watch.in_range = True
    assert np.sum(np.diff(bench.times(watch)) > 1.5) == 4


def test_a_sensor_that_bluez_has_forgotten_is_found_again(bench, watch):
    bench.start()
    bench.assert_streams()
    bench.bluez.forget(watch)
    bench.assert_streams(connections=2)


def test_a_link_left_by_a_crash_is_ended_first(bench, watch):
    bench.bluez.leave_connected(watch)
    bench.start()
    bench.assert_streams(connections=2)


def test_an_attempt_left_by_a_crash_is_ended(bench, watch):
    bench.bluez.leave_connecting(watch)
    bench.start()
    bench.assert_streams()
    assert bench.bluez.calls["Connect"] == 2


@pytest.mark.parametrize("text", ["le-connection-abort-by-local", ABORTED.text])
def test_aborted_attempts_are_repeated(bench, watch, text):
    bench.bluez.faults["Connect"] = [BluezError("Failed", text)] * 4
    bench.start(connect_s=2)
    bench.assert_streams()
    assert bench.bluez.calls["Connect"] >= 5


@pytest.mark.parametrize(
    "methods",
    [("Connect",), ("Connect", "Disconnect"), ("StartNotify",), ("WriteValue",)],
    ids="+".join,
)
def test_a_hung_call_is_given_up_and_disturbs_no_other_sensor(bench, watch, methods):
    bad = bench.add(FakeWitMotion)
    bad.in_range = False
    bench.bluez.faults = {(method, bad.address): HANG for method in methods}
    bench.start(connect_s=0.6, call_s=0.6, goodbye_s=0.2)
    bench.assert_streams(watch)
    bad.in_range = True
    wait_for(lambda: bench.bluez.calls[methods[0], bad.address])
    bench.assert_streams(watch)
    bench.wait_for_problem(bad, "will not connect")
    bench.bluez.faults = {}
    bench.assert_streams()
    assert_never_interrupted(bench, watch)


def test_hung_extras_cost_no_samples(bench, watch):
    bench.bluez.faults = {"ReadValue": HANG, "WriteValue": HANG}
    bench.start(call_s=0.6)
    wait_for(lambda: bench.bluez.calls["WriteValue"])
    bench.assert_streams()
    assert_never_interrupted(bench, watch)


def test_silence_while_connected_ends_the_link(bench, watch, other):
    bench.start()
    bench.assert_streams()
    watch.mute = True
    bench.advance(6)
    bench.wait_for_problem(watch, "sent no motion")
    bench.assert_streams(watch, connections=2)
    assert_never_interrupted(bench, other)


def test_a_sensor_that_never_sends_is_not_left_connected(bench, watch):
    bench.start()
    bench.wait_until_connected()
    bench.now_s += 6
    bench.wait_for_problem(watch, "sent no motion")


@pytest.mark.parametrize("hung", [[HANG], HANG], ids=["once", "always"])
def test_a_hung_disconnect_is_overcome(bench, watch, other, hung):
    bench.start(call_s=0.6, goodbye_s=0.1)
    bench.assert_streams()
    bench.bluez.faults["Disconnect"] = hung
    watch.mute = True
    bench.advance(6)
    bench.assert_streams(watch, connections=2)
    assert_never_interrupted(bench, other)


def test_a_link_that_nothing_else_ends_gets_the_adapter_reset(bench, watch):
    bench.bluez.leave_connected(watch)
    bench.bluez.faults = dict.fromkeys(["Disconnect", "RemoveDevice"], IN_PROGRESS)
    bench.start()
    bench.assert_streams(connections=2)
    assert bench.bluez.power_cuts == 1


@pytest.mark.parametrize(("fault", "value", "told"), [("copies", 2, 50), ("speed", 0.4, 10)])
def test_a_wrong_rate_is_not_hidden_and_ends_the_link(bench, watch, fault, value, told):
    bench.start()
    bench.wait_until_connected()
    setattr(watch, fault, value)
    bench.advance(18)
    assert len(bench.times(watch)) == pytest.approx(18 * told, rel=0.1)
    bench.advance(4)
    bench.wait_for_problem(watch, "samples a second instead of 25")
    watch.speed = 1
    bench.assert_streams(connections=2)


def test_a_wrong_rate_never_ends_the_link_during_an_alarm(bench, watch):
    bench.start()
    bench.source.show(WearerStatus.ALARM)
    watch.speed = 0.5
    bench.wait_until_connected()
    bench.advance(40, step_s=0.5)
    watch.send(watch.motion_uuid, b"junk")
    wait_for(lambda: bench.link(watch).decode_errors)  # so the link has been judged since
    assert watch.connections == 1
    bench.source.show(WearerStatus.OK)
    bench.wait_until_connected(connections=2)


@pytest.mark.parametrize("kind", [FakePolar, FakeMovesense])
def test_doubled_packets_with_time_stamps_are_dropped(bench, kind):
    sensor = bench.add(kind)
    bench.start()
    bench.wait_until_connected()
    sensor.copies = 2
    bench.assert_streams()


@pytest.mark.parametrize("noticed", [True, False])
def test_bluetoothd_restarts(bench, watch, other, noticed):
    bench.start(retry_s=0.02 if noticed else 0.3)
    bench.assert_streams()
    bench.bluez.kill_bluetoothd()
    if noticed:
        wait_for(lambda: "systemctl restart bluetooth" in bench.adapter_problem)
        wait_for(lambda: not bench.link(watch).connected)
    bench.bluez.start_bluetoothd()
    bench.assert_streams(connections=2)
    assert not bench.adapter_problem


def test_bluetoothd_hangs(bench, watch):
    bench.start(call_s=0.4, goodbye_s=0.1)
    bench.assert_streams()
    bench.bluez.faults = dict.fromkeys(["Get", "GetManagedObjects", "Disconnect"], HANG)
    watch.mute = True
    bench.advance(6)
    wait_for(lambda: "not answering" in bench.adapter_problem)
    bench.bluez.faults = {}
    bench.assert_streams(connections=2)


def test_dbus_dies(bench, watch, other):
    bench.start(goodbye_s=0.2)
    bench.assert_streams()
    bench.bluez.kill_dbus()
    wait_for(lambda: "D-Bus" in bench.adapter_problem)
    bench.bluez.start_dbus()
    bench.bluez.start_bluetoothd()
    bench.assert_streams(connections=2)
    assert not bench.adapter_problem


def test_an_adapter_that_is_merely_off_is_switched_on(bench, watch):
    bench.bluez.switch_off()
    bench.start()
    bench.assert_streams()
    bench.bluez.switch_off()
    bench.assert_streams(connections=2)
    assert not bench.adapter_problem


def test_a_blocked_adapter_is_reported_with_the_remedy(bench, watch):
    bench.bluez.blocked = True
    bench.bluez.switch_off()
    bench.start()
    wait_for(lambda: "blocked. Run: sudo rfkill unblock bluetooth" in bench.adapter_problem)
    bench.bluez.blocked = False
    bench.assert_streams()
    assert not bench.adapter_problem


def test_an_adapter_vanishes_and_returns_under_another_name(bench, watch):
    bench.start()
    bench.assert_streams()
    bench.bluez.unplug_adapter()
    wait_for(lambda: "no Bluetooth adapter" in bench.adapter_problem)
    bench.bluez.plug_adapter("hci1")
    bench.assert_streams(connections=2)
    assert not bench.adapter_problem


def test_only_the_named_adapter_is_used(bench, watch):
    bench.start(adapter="hci1")
    wait_for(lambda: "set adapter to one of: hci0" in bench.adapter_problem)
    bench.bluez.plug_adapter("hci1")
    bench.assert_streams()


@pytest.mark.parametrize(
    ("method", "fault"),
    [("StartDiscovery", IN_PROGRESS), ("StartDiscovery", HANG), ("StopDiscovery", IN_PROGRESS)],
    ids=["refused", "hung", "unstoppable"],
)
def test_a_stuck_scan_gets_the_adapter_reset(bench, watch, method, fault):
    watch.in_range = False
    bench.bluez.faults[method] = fault
    bench.bluez.stuck_until_switched_off.add(method)
    bench.start(call_s=0.4)
    wait_for(lambda: bench.bluez.power_cuts)
    watch.in_range = True
    bench.assert_streams()
    wait_for(lambda: not bench.adapter_problem)


def test_a_scan_left_running_is_stopped_without_a_reset(bench, watch, other):
    watch.in_range = False
    bench.start()
    bench.assert_streams(other)
    bench.bluez.faults["StopDiscovery"] = [ABORTED]
    bench.wait_for_problem(watch, "stuck")
    watch.in_range = True
    bench.assert_streams()
    assert_never_interrupted(bench, other)


def test_one_link_that_cannot_be_ended_costs_no_other(bench, watch, other):
    other.advertising_interval_s = 0.3
    bench.bluez.leave_connected(watch)
    bench.bluez.faults = dict.fromkeys(["Disconnect", "RemoveDevice"], IN_PROGRESS)
    bench.start(stuck_patience_s=0)
    bench.assert_streams(other)
    wait_for(lambda: bench.bluez.calls["RemoveDevice"] > 30)
    assert "restart the box" in bench.link(watch).problem
    assert bench.bluez.power_cuts == 0


def test_an_adapter_that_connects_to_nothing_is_reset(bench, watch):
    bench.bluez.faults["Connect"] = ABORTED
    bench.bluez.stuck_until_switched_off.add("Connect")
    bench.start(useless_s=0.5)
    bench.assert_streams()


def test_a_reset_that_does_not_help_stays_reported(bench, watch):
    bench.bluez.faults["StartDiscovery"] = IN_PROGRESS
    bench.start()
    wait_for(lambda: bench.bluez.power_cuts >= 3)
    problems = [report.problem for report in bench.adapter_reports]
    assert len(problems) == 2
    assert "stuck" in problems[-1]


def test_a_stuck_scan_waits_for_the_end_of_an_alarm_before_it_costs_a_stream(bench, watch, other):
    watch.in_range = False
    bench.start(stuck_patience_s=0.05)
    bench.source.show(WearerStatus.ALARM)
    bench.assert_streams(other)
    bench.bluez.stuck_until_switched_off.add("StartDiscovery")
    bench.bluez.faults["StartDiscovery"] = [IN_PROGRESS] * 10_000
    wait_for(lambda: len(bench.bluez.faults["StartDiscovery"]) < 9_980)
    assert (bench.bluez.power_cuts, bench.adapter_problem) == (0, "")
    watch.in_range = True
    bench.source.show(WearerStatus.OK)
    bench.wait_until_connected(other, connections=2)
    bench.assert_streams()


def test_an_adapter_that_hears_nothing_is_reset(bench, watch):
    bench.bluez.deaf = True
    bench.start(useless_s=0.5)
    bench.assert_streams()


def test_failing_sensors_do_not_jump_ahead_of_one_that_advertises_slowly(bench, watch):
    watch.in_range, watch.advertising_interval_s = False, 0.1
    bad = [bench.add(FakePineTime) for _ in range(3)]
    bench.bluez.faults = {("Connect", sensor.address): HANG for sensor in bad}
    bench.start(connect_s=0.4, fair_scan_s=0.5, scan_s=0.5)
    wait_for(lambda: all(bench.bluez.calls["Connect", sensor.address] for sensor in bad))
    watch.in_range = True
    attempts = bench.bluez.calls["Connect"]
    wait_for(lambda: watch.connected)
    assert bench.bluez.connect_order.index(watch.address) - attempts <= 1
    assert bench.bluez.collisions == 0


@pytest.mark.parametrize(
    "faults",
    [{"Connect": ABORTED}, {"Connect": HANG, "Disconnect": HANG}, {"StartNotify": ABORTED}],
    ids=["refused", "hung", "no stream"],
)
def test_failed_attempts_leak_nothing(bench, watch, faults):
    gc.collect()
    sockets = count_unix_sockets()
    bench.bluez.faults = dict(faults)
    bench.start(connect_s=0.05, goodbye_s=0.02, retry_s=0.002)
    wait_for(lambda: bench.bluez.calls["Connect"] >= 25)
    assert bench.bluez.count_clients() <= 4
    gc.collect()
    assert count_unix_sockets() - sockets <= 12  # a hung call is given half a second to end
    bench.stop()
    wait_for(lambda: bench.bluez.count_clients() == 0)


def test_a_leak_that_nears_the_limit_asks_for_a_restart(bluez):
    with ExitStack() as leak:
        for _ in range(200):
            leak.enter_context(socket.socket(socket.AF_UNIX))
        with pytest.raises(RestartNeeded, match="256"):
            asyncio.run(BluetoothSource([], time.monotonic).run(lambda report: None))


def test_cancelling_ends_even_if_bluez_answers_nothing(bench, watch):
    bench.add(FakePolar)
    bench.add(FakePineTime).in_range = False
    forever = Timeouts(call_s=3600, goodbye_s=0.1, retry_s=0.02)
    bench.start(base=forever)
    bench.wait_until_connected(*list(bench.specs)[:2])
    bench.bluez.faults = dict.fromkeys(["WriteValue", "Disconnect", "StopDiscovery", "Get"], HANG)
    bench.stop()
    wait_for(lambda: bench.bluez.count_clients() == 0)


def test_a_second_run_carries_on_in_order(bench, watch):
    bench.start()
    bench.assert_streams()
    bench.stop()
    assert not bench.link(watch).connected
    bench.resume()
    bench.assert_streams(connections=2)
