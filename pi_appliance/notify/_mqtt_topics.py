"""What a box and its listeners agree on. docs/api.md is the reference."""

STATUS, AVAILABILITY, TEST = "status", "availability", "test"
ONLINE, OFFLINE = b"online", b"offline"
HEARTBEAT_S = 5.0
QUIET_S = 20.0  # four statuses in a row have gone missing


def topic(name: str, leaf: str) -> str:
    return f"bedside/{name}/{leaf}"
