"""What downloading a night of four limbs costs the running daemon."""

import os
import tempfile
import threading
import time
import urllib.request
from pathlib import Path

import click
import numpy as np

from benchmarks.history import NIGHT_HOURS, started
from pi_appliance.motion._samples import RATE_HZ, Limb
from pi_appliance.sensors._scenes import Turning
from pi_appliance.sensors._simulator import simulate
from pi_appliance.store._records import WaveformRecord
from pi_appliance.store._rolling import BATCH_S, RollingBatch, RollingRecord
from pi_appliance.store._schema import open_for_writing
from pi_appliance.store._waveforms import CHUNK_S
from tests.rig import EVENING, story
from tests.store.history import add_run

NIGHT_S = NIGHT_HOURS * 3600
ROWS = CHUNK_S * RATE_HZ
TURN_S = 0.05


def write_night(data_dir):
    db = open_for_writing(data_dir / "events.db")
    add_run(db, "night", EVENING - NIGHT_S - 60, NIGHT_S)
    db.conn.close()
    batch = {
        each.limb: np.column_stack([np.linalg.norm(each.acc_g, axis=1), each.acc_g, each.gyro_dps])
        for each in simulate([Turning(100)], BATCH_S)
    }
    rolling = RollingRecord(data_dir, lambda: 1 << 40)
    for batch_s in range(0, NIGHT_S, BATCH_S):
        chunks = [
            WaveformRecord("night", batch_s + at_s, limb, rows[at_s * RATE_HZ :][:ROWS], ())
            for at_s in range(0, BATCH_S, CHUNK_S)
            for limb, rows in batch.items()
        ]
        rolling.write(RollingBatch(tuple(chunks)))


def resident_mb(pid):
    try:
        _, found, rest = Path(f"/proc/{pid}/status").read_text().partition("VmRSS:")
    except OSError:
        return 0
    return int(rest.split()[0]) * 1024 / 1e6 if found else 0


def fetch(url, sizes):
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as reply:
        sizes.append(sum(map(len, iter(lambda: reply.read(1 << 16), b""))))


def measure(rig, name, task):
    """Turns the detection loop in real time meanwhile. A turn is late by what it waits too."""
    thread, workers = threading.Thread(target=task), rig.daemon.page._app.extensions["export"]
    turns_ms, daemon_mb, worker_mb, before = [], [], [0], os.times()
    thread.start()
    while thread.is_alive():
        due_s = time.perf_counter() + TURN_S
        time.sleep(TURN_S)
        rig.run(TURN_S, TURN_S)
        turns_ms.append((time.perf_counter() - due_s) * 1000)
        daemon_mb.append(resident_mb("self"))
        worker_mb.append(resident_mb(workers._last.pid) if workers._last else 0)
    after = os.times()
    worker_s = sum(after[2:4]) - sum(before[2:4])
    click.echo(
        f"| {name} | {after.elapsed - before.elapsed:.0f} s | {worker_s:.0f} s "
        f"| {max(worker_mb):.0f} MB | {max(daemon_mb) - daemon_mb[0]:.0f} MB "
        f"| {', '.join(f'{ms:.0f} ms' for ms in np.percentile(turns_ms, [50, 99, 100]))} |"
    )


@click.command(help=__doc__)
def main():
    with tempfile.TemporaryDirectory(dir="/var/tmp") as folder:
        write_night(Path(folder, "data"))
        rig = started(Path(folder), story(seconds=900, limbs=tuple(Limb)), "")
        rig.run(620, step_s=2)
        click.echo("| File | Time | Writer's CPU | Writer | Daemon grows | Turn: 50, 99, 100 % |")
        click.echo("|---|---|---|---|---|---|")
        measure(rig, "none", lambda: time.sleep(20))
        sizes = []
        for ending in ("edf", "csv.gz"):
            url = f"{rig.daemon.page.url}events/night.{ending}"
            measure(rig, ending, lambda url=url: fetch(url, sizes))
        rig.close()
    click.echo(f"The files are {sizes[0] / 1e6:.0f} MB and {sizes[1] / 1e6:.0f} MB.")


if __name__ == "__main__":
    main()
