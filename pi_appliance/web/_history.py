"""The pages and routes that read the log."""

from pi_appliance.web import _api, _events_page

BLUEPRINTS = (_api.blueprint, _events_page.blueprint)
