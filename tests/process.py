"""The installed command, as a real process."""

import json
import os
import subprocess
import sys
import urllib.request
from contextlib import contextmanager

from tests.bluez.sensors import wait_for

COMMAND = [sys.executable, "-m", "pi_appliance"]


class Served:
    def __init__(self, process):
        self.process = process
        self.url = process.stdout.readline().split()[-1]

    def get(self, path):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(self.url + path.lstrip("/"), timeout=30) as reply:
            return json.load(reply)

    def wait_for_state(self, state):
        wait_for(lambda: self.get("/api/status")["state"] == state, limit_s=90)

    def wait_for_alarm(self, kind):
        def kinds():
            return [alarm["kind"] for alarm in self.get("/api/status")["alarms"]]

        wait_for(lambda: kind in kinds(), limit_s=90)

    def wait_for_seizure(self):
        def seizures():
            return [each for each in self.get("/api/events")["events"] if each["kind"] == "seizure"]

        return wait_for(seizures, limit_s=90)[-1]


@contextmanager
def serving(*arguments, command=COMMAND, cwd=None, **environment):
    with subprocess.Popen(
        [*command, *map(str, arguments)],
        stdout=subprocess.PIPE,
        text=True,
        cwd=cwd,
        env={**os.environ, **environment},
    ) as process:
        try:
            yield Served(process)
        finally:
            process.kill()


def write_recording(path, limbs):
    lines = ["time,limb,x,y,z"]
    for samples in limbs:
        for time_s, (x, y, z) in zip(samples.time_s, samples.acc_g, strict=True):
            lines.append(f"{time_s:.3f},{samples.limb},{x:.3f},{y:.3f},{z:.3f}")
    path.write_text("\n".join(lines) + "\n")
    return path
