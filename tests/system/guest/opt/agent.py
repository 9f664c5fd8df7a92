"""Runs inside the guest. Each line from the test is a call, and gets one line in answer."""

import json
import subprocess
import time
from pathlib import Path

CHIP = Path("/sys/devices/platform/gpio-sim.0/gpiochip0")


def run(command):
    done = subprocess.run(
        command,
        shell=True,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
    )
    return done.returncode, done.stdout


def levels(pin, seconds):
    """[time, level] at the start, and at each change."""
    began_s, seen = time.monotonic(), []
    while not seen or time.monotonic() - began_s < seconds:
        level = int((CHIP / f"sim_gpio{pin}/value").read_text())
        if not seen or seen[-1][1] != level:
            seen.append((time.monotonic() - began_s, level))
        time.sleep(0.03)
    return seen


def press(pin, seconds):
    pull = CHIP / f"sim_gpio{pin}/pull"
    pull.write_text("pull-down")
    time.sleep(seconds)
    pull.write_text("pull-up")


with Path("/dev/virtio-ports/agent").open("r+b", buffering=0) as port:
    answer = "ready"
    while True:
        unsent = json.dumps(answer).encode() + b"\n"
        while unsent:
            unsent = unsent[port.write(unsent) :]
        name, *arguments = json.loads(port.readline())
        answer = {"run": run, "levels": levels, "press": press}[name](*arguments)
