// Keeps a page in step with the box, and never lets it show old news as new.

const LOST_AFTER_MS = 7000;
const shown = {};
let heardAt = Date.now();

export const byId = (id) => document.getElementById(id);

// Only what differs is replaced, so that focus and screen readers are left in peace.
function swapIn(regions) {
  for (const [id, html] of Object.entries(regions)) {
    if (byId(id) && shown[id] !== html) byId(id).innerHTML = shown[id] = html;
  }
}

export async function poll(path, everyMs, timeoutMs, then) {
  const abort = new AbortController();
  const timeout = setTimeout(() => abort.abort(), timeoutMs);
  try {
    const response = await fetch(path, { signal: abort.signal });
    byId("signed-out").hidden = response.status !== 401;
    const reply = await response.json();
    swapIn(reply.regions);
    then?.(reply);
  } catch {
    // It is reported once it has lasted.
  }
  clearTimeout(timeout);
  setTimeout(poll, everyMs, path, everyMs, timeoutMs, then);
}

// Calls back twice a second or more with {lost, sounding, urgent}.
export function follow(path, onNews) {
  let latest = { sounding: [], urgent: false };
  function show() {
    const lost = Math.abs(Date.now() - heardAt) > LOST_AFTER_MS;
    const wasLost = !byId("lost").hidden;
    byId("lost").hidden = !lost;
    byId("live").classList.toggle("stale", lost);
    if (lost && !wasLost) scrollTo(0, 0);
    document.title = `${byId(lost ? "lost" : "headline").querySelector("h1").textContent} · Bedside monitor`;
    onNews({ ...latest, lost });
  }
  poll(path, 400, 3000, (reply) => {
    if (reply.sounding.some((uid) => !latest.sounding.includes(uid))) scrollTo(0, 0);
    [latest, heardAt] = [reply, Date.now()];
    byId("banner").className = `banner ${reply.state}`;
    show();
  });
  setInterval(show, 500);
  document.addEventListener("visibilitychange", show);
}

// In order, so that a release never overtakes its press.
let sending = Promise.resolve();
function send(command) {
  const headers = { "X-CSRFToken": document.querySelector("[name=csrf-token]").content };
  sending = sending.then(async () => {
    // A command that arrives minutes late would be worse than none.
    const abort = new AbortController();
    setTimeout(() => abort.abort(), 5000);
    const request = { method: "POST", headers, body: new URLSearchParams({ command }), signal: abort.signal };
    const taken = await fetch("/page/command", request).then((reply) => reply.ok, () => false);
    byId("refused").hidden = taken;
    if (!taken) byId("refused").scrollIntoView();
  });
}

document.addEventListener("click", ({ target }) => {
  if (!target.dataset.command) return;
  send(target.dataset.command);
  target.closest("details")?.removeAttribute("open");
  scrollTo(0, 0);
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
