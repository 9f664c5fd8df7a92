// An alarm must show on whatever page is open.

const strip = document.getElementById("strip");

async function look() {
  const status = await fetch("/api/status").then((reply) => reply.json()).catch(() => ({}));
  const urgent = status.state === "alarm" || status.state === "fault";
  const text = urgent ? `${status.alarms[0].message.split(". ")[0]}. Open Status.` : "";
  if (strip.textContent !== text) strip.firstChild.textContent = text;
  strip.className = status.state ?? "";
  strip.hidden = !urgent;
  setTimeout(look, 1000);
}
setTimeout(look, 1000);
