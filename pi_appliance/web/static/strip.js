// An alarm, or the loss of the box, must show on whatever page is open.

const LOST_AFTER_MS = 7000;
const strip = document.getElementById("strip");
let heardAt = Date.now();
let status = {};

function show() {
  const lost = Math.abs(Date.now() - heardAt) > LOST_AFTER_MS;
  const urgent = status.state === "alarm" || status.state === "fault";
  const news = [lost && `No contact with ${strip.dataset.source}`, urgent && status.alarms[0].message.split(". ")[0]];
  const text = `${news.filter(Boolean).join(". ")}. Open ${strip.dataset.home}.`;
  if (strip.textContent !== text) strip.firstChild.textContent = text;
  strip.className = lost ? "lost" : (status.state ?? "");
  strip.hidden = !(lost || urgent);
}

async function look() {
  const abort = new AbortController();
  setTimeout(() => abort.abort(), 3000);
  try {
    const reply = await fetch("/api/status", { signal: abort.signal });
    if (reply.ok) [status, heardAt] = [await reply.json(), Date.now()];
  } catch {
    // It is reported once it has lasted.
  }
  show();
  setTimeout(look, 1000);
}
look();
