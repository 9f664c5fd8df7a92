"""The camera's processor time, ffmpeg's included, on rendered video."""

import json
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import click

from tests.camera.bedroom import Bedroom

SECONDS = 60
LOOP_S = 6
LEAST_TIMES_REAL = 5
SOURCES = (("320x240", 10), ("640x480", 15), ("1280x720", 15))


def children_cpu_s():
    """Of those that have been waited for, and of their own children."""
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def times_real(folder, size, rate_hz):
    loop, clip = folder / "loop.mp4", folder / "clip.mp4"
    Bedroom(LOOP_S, ((1, 5),), noise=4).write(loop, "-s", size, "-r", str(rate_hz))
    again = ["-stream_loop", str(SECONDS // LOOP_S - 1), "-i", loop, "-c", "copy", clip]
    subprocess.run(["ffmpeg", "-v", "error", "-y", *again], check=True)
    before_s = children_cpu_s()
    command = [sys.executable, "-m", "pi_appliance", "analyze", "--json", clip]
    found = json.loads(subprocess.check_output(command))
    assert found["events"]
    return found["seconds"] / (children_cpu_s() - before_s)


@click.command()
def main():
    click.echo("| H.264 source | Times real time | Of one core |\n|---|---|---|")
    speeds = []
    with tempfile.TemporaryDirectory() as folder:
        for size, rate_hz in SOURCES:
            speeds.append(speed := times_real(Path(folder), size, rate_hz))
            click.echo(f"| {size}, {rate_hz} a second | {speed:.1f} | {100 / speed:.0f} % |")
    if min(speeds) < LEAST_TIMES_REAL:
        raise click.ClickException(f"That is under {LEAST_TIMES_REAL} times real time.")


if __name__ == "__main__":
    main()
