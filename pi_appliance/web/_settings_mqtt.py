"""The box's page for MQTT."""

from typing import Any

from flask import Blueprint, flash, redirect
from flask.typing import ResponseReturnValue

from pi_appliance.web._access import owner_only
from pi_appliance.web._box import box
from pi_appliance.web._mqtt_form import BOX_FORM, broker_page, connection_regions

blueprint = Blueprint("settings_mqtt", __name__)


@blueprint.route("/settings/mqtt", methods=["GET", "POST"])
@owner_only
def page() -> ResponseReturnValue:
    return broker_page(BOX_FORM, can_test=bool(box().settings().mqtt.host), **connection())


@blueprint.get("/page/mqtt")
@owner_only
def connection() -> dict[str, Any]:
    return {"regions": connection_regions(box().mqtt.is_working, box().mqtt.problem)}


@blueprint.post("/settings/mqtt/test")
def send_test() -> ResponseReturnValue:
    if problem := box().mqtt.send_test():
        flash(f"The test did not get through. {problem}")
    else:
        flash("The broker has the test. Check that it shows on the ward or in Home Assistant.")
    return redirect("/settings/mqtt", 303)
