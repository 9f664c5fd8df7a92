"""The overview of the settings, their forms, and the clock."""

from collections.abc import Mapping
from typing import Any

from flask import Blueprint, abort, flash, redirect, render_template, request
from flask.typing import ResponseReturnValue

from pi_appliance.config import SettingsError
from pi_appliance.system._clock import is_plausible
from pi_appliance.system._files import NotSavedError
from pi_appliance.web._access import owner_only
from pi_appliance.web._box import box
from pi_appliance.web._settings_forms import FORMS, changes_from, filled_in, time_zones

blueprint = Blueprint("settings", __name__, url_prefix="/settings")


@blueprint.get("")
def overview() -> str:
    return render_template("settings.html", settings=box().settings())


@blueprint.route(f"/<any({','.join(FORMS)}):name>", methods=["GET", "POST"])
@owner_only
def form(name: str) -> ResponseReturnValue:
    if (page := form_page(name)) is not None:
        return page
    flash("Saved for as long as this demo runs." if box().is_demo else "Saved.")
    return redirect("/settings", 303)


@blueprint.post("/repair")
def repair() -> ResponseReturnValue:
    box().settings_file.save({})
    flash("The settings are repaired. Check that they are as you want them.")
    return redirect("/settings", 303)


@blueprint.post("/clock")
def set_clock() -> ResponseReturnValue:
    unix_s = request.form.get("unix_s", 0.0, type=float)
    if box().clock.is_set():
        flash("The box knows the time already.")
    elif is_plausible(unix_s):
        box().clock.tell(unix_s)
        flash("The clock is set.")
    else:
        abort(400, "This phone gave no believable time. Check its date, and allow JavaScript.")
    return redirect("/setup/hours" if "in_setup" in request.form else "/settings", 303)


def form_page(name: str, **shown: Any) -> ResponseReturnValue | None:
    """The form, with what is wrong and what was typed. None once it has been saved."""
    form, errors, code = FORMS[name], {}, 200
    values: Mapping[str, str] = filled_in(form, box().settings())
    if request.method == "POST":
        values = request.form
        try:
            box().settings_file.save(changes_from(form, values))
            return None
        except SettingsError as error:
            fixes = {
                each.setting: each.fix for each in form.fields if each.setting == error.setting
            }
            errors, code = fixes or {"": str(error)}, 400
        except NotSavedError as error:
            errors, code = {"": str(error)}, 503
    page = render_template(
        "settings_form.html", form=form, values=values, errors=errors, zones=time_zones, **shown
    )
    return page, code
