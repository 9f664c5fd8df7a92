"""The page's replay, as a process of its own: a job in, and a line of JSON for each step out."""

import json
import sys
from pathlib import Path

from pi_appliance.config import settings_from
from pi_appliance.store._reader import LogUnreadableError
from pi_appliance.study._tuning_report import tune


def _say(**message: object) -> None:
    """It raises once the daemon has gone, and so ends this process too."""
    print(json.dumps(message), flush=True)


def _main() -> None:
    job = json.load(sys.stdin)
    settings = settings_from(job["settings"])
    try:
        _say(parts=tune(Path(job["data_dir"]), settings, lambda share: _say(share=share)))
    except LogUnreadableError as error:
        _say(error=f"{error} Check the SD card.")


if __name__ == "__main__":
    _main()
