"""A running box with a fortnight behind it, for the tests of the history's pages."""

import pytest

from tests.rig import EVENING, story
from tests.store.history import Habits, write_history
from tests.web.visitor import Visitor

LONDON = '[watch]\nstart = "22:00"\nend = "07:00"\ntime_zone = "Europe/London"\n'
TOKEN = "0123456789abcdef"
MARKUP = '</textarea><b id="typed">"Ö" & ☃</b>'


@pytest.fixture
def past(box, tmp_path):
    """Seizures follow the evenings of 17, 20, 23 and 26 February and 1 March."""
    write_history(tmp_path / "data/events.db", 14, EVENING, Habits(days_a_seizure=3))
    return box(story(), settings=LONDON)


def event_id(rig, uid):
    return rig.rows(f"SELECT id FROM events WHERE uid = '{uid}'")[0]["id"]


def visit(page, rig, path):
    page.goto(rig.daemon.page.url + path.lstrip("/"))


def post(rig, path, **fields):
    return Visitor(rig).post(path, {"token": TOKEN, **fields})
