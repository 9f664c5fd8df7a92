"""The pages and routes that read the log."""

from pi_appliance.web import (
    _api,
    _classes_page,
    _data_page,
    _diary_entries,
    _diary_page,
    _events_compare,
    _events_missed,
    _events_page,
    _export_page,
    _recordings_page,
    _report_page,
)

BLUEPRINTS = (
    _api.blueprint,
    _events_page.blueprint,
    _events_compare.blueprint,
    _events_missed.blueprint,
    _classes_page.blueprint,
    _export_page.blueprint,
    _diary_page.blueprint,
    _diary_entries.blueprint,
    _report_page.blueprint,
    _data_page.blueprint,
    _recordings_page.blueprint,
)
