"use strict";

const LOST_AFTER_MS = 5000;
const byId = (id) => document.getElementById(id);
const shown = {};
let heardAt = Date.now();

function showContact() {
  const lost = Math.abs(Date.now() - heardAt) > LOST_AFTER_MS;
  byId("lost").hidden = !lost;
  byId("live").hidden = lost;
}

// Only what differs is replaced, so that focus and screen readers are left in peace.
function swapIn(regions) {
  for (const [id, html] of Object.entries(regions)) {
    if (byId(id) && shown[id] !== html) byId(id).innerHTML = shown[id] = html;
  }
}

async function poll(path, everyMs, timeoutMs, then) {
  const abort = new AbortController();
  const timeout = setTimeout(() => abort.abort(), timeoutMs);
  try {
    const reply = await (await fetch(path, { signal: abort.signal })).json();
    swapIn(reply.regions);
    then?.(reply);
  } catch {
    // showContact reports it once it has lasted.
  }
  clearTimeout(timeout);
  setTimeout(poll, everyMs, path, everyMs, timeoutMs, then);
}

// In order, so that a release never overtakes its press.
let sending = Promise.resolve();
function send(command) {
  const request = { method: "POST", body: new URLSearchParams({ command }) };
  sending = sending
    .then(() => fetch("/page/command", request))
    .then((reply) => reply.ok, () => false)
    .then((taken) => { byId("refused").hidden = taken; });
}

byId("controls").addEventListener("click", ({ target }) => {
  const { command, confirm: question } = target.dataset;
  if (command && (!question || confirm(question))) send(command);
});

const panelButton = byId("panel-button");
panelButton?.addEventListener("pointerdown", ({ pointerId }) => {
  panelButton.setPointerCapture(pointerId);
  send("button_down");
});
panelButton?.addEventListener("lostpointercapture", () => send("button_up"));
panelButton?.addEventListener("click", ({ detail: clicks }) => {
  if (clicks === 0) ["button_down", "button_up"].forEach(send); // from the keyboard
});

poll("/page/live", 500, 4000, ({ state }) => {
  heardAt = Date.now();
  byId("banner").className = `banner ${state}`;
  showContact();
});
poll("/page/recent", 3000, 600000);
setInterval(showContact, 500);
document.addEventListener("visibilitychange", showContact);
