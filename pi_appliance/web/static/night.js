import { byId, follow } from "./live.js";
import { canSound, play, stop, unlock } from "./sounder.js";

const HUSH_MS = 60000;
const ASLEEP_AFTER_MS = 10000;
const video = byId("awake");
let step = "off";
let wakeLock;
let lapse; // a reason that stays until the sound is tested again
let tickedAt = Date.now();
let causes = [];
let hushed = { causes: [], until: 0 };

// Plain HTTP has no wake lock. A playing video does the same, if it is on screen, has a
// sound track, and is neither muted nor set to loop.
async function keepScreenOn() {
  const playing = video.play().catch(() => {});
  wakeLock = await navigator.wakeLock?.request("screen").catch(() => undefined);
  await playing;
}
video.addEventListener("timeupdate", () => {
  if (video.currentTime > 8) video.currentTime = 1;
});

function doubt() {
  if (document.hidden) return "This page is not in front, so the phone may put it to sleep.";
  if (!canSound()) return "The browser is not letting this page make sound.";
  if (video.paused && wakeLock?.released !== false) return "This page cannot keep the screen on.";
  return lapse;
}

function show() {
  const reason = step === "on" ? doubt() : undefined;
  for (const name of ["off", "asking", "on"]) byId(`night-${name}`).hidden = step !== name || !!reason;
  byId("night-unreliable").hidden = !reason;
  if (reason && byId("night-reason").textContent !== reason) byId("night-reason").textContent = reason;
  document.body.classList.toggle("night", step === "on");
  return reason;
}

async function testSound() {
  keepScreenOn();
  await unlock();
  lapse = undefined;
  // Once on, it stays on: a sleepy tap must not switch it off.
  if (step === "off") step = canSound() ? "asking" : "on";
  play("urgent", false);
  show();
}

for (const id of ["night-test", "night-again", "night-retry"]) byId(id).addEventListener("click", testSound);
byId("night-heard").addEventListener("click", () => {
  step = "on";
  show();
});
byId("hush").addEventListener("click", () => {
  hushed = { causes, until: Date.now() + HUSH_MS };
  stop();
});
document.addEventListener("visibilitychange", () => {
  if (step !== "off" && !document.hidden) keepScreenOn().then(unlock);
});
addEventListener("beforeunload", (event) => {
  if (step === "on") event.preventDefault();
});

follow("/page/live?brief", ({ lost, sounding, urgent }) => {
  const sleptMs = Date.now() - tickedAt;
  tickedAt = Date.now();
  if (step === "on" && sleptMs > ASLEEP_AFTER_MS) {
    lapse = `The phone stopped this page for ${Math.round(sleptMs / 1000)} seconds. Set its screen to stay on.`;
  }
  const reason = show();
  // Whoever fell asleep before answering the question still wanted to be woken.
  causes = step === "off" ? [] : [...sounding, ...(lost ? ["lost"] : []), ...(reason ? ["doubt"] : [])];
  hushed.causes = hushed.causes.filter((cause) => causes.includes(cause)); // one that returns is new
  const isHushed = Date.now() < hushed.until && causes.every((cause) => hushed.causes.includes(cause));
  const sounds = causes.length > 0 && !isHushed;
  byId("hush").hidden = !sounds;
  if (sounds) play(urgent ? "urgent" : "technical");
  else stop();
});
