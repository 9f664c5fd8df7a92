import re
from pathlib import Path

from tests.web import history
from tests.web.visitor import Visitor

past = history.past
REFERENCE = (Path(__file__).parents[2] / "docs/api.md").read_text()


def test_paging_gives_every_event_once_newest_first(past):
    reply = past.get("/api/events")
    events = reply["events"]
    assert len(events) == 50
    while reply["next_before"]:
        reply = past.get(f"/api/events?limit=200&before={reply['next_before']}")
        events += reply["events"]
    times = [event["started_at"] for event in events]
    assert len({event["id"] for event in events}) == len(events) == 288
    assert times == sorted(times, reverse=True)
    for query in ("limit=0", "limit=201", "before=x", f"before={2**63}"):
        refusal = Visitor(past).get(f"/api/events?{query}")
        assert (refusal.code, "whole number" in refusal.json["error"]) == (400, True)


def test_the_reference_names_every_field(past):
    past.feed.alter = lambda samples: None
    past.run_until_alarm("unwatched", within_s=60, step_s=2)
    status, page = past.get("/api/status"), past.get("/api/events?limit=200")
    phase = next(event["phases"][0] for event in page["events"] if event["phases"])
    parts = (
        status,
        status["alarms"][0],
        status["limbs"]["left_wrist"],
        page,
        page["events"][0],
        phase,
    )
    assert {name for part in parts for name in part} <= set(re.findall(r"`(\w+)`", REFERENCE))
