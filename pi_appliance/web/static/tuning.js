"use strict";

// poll() comes from setup.js.
const replayed = document.getElementById("replayed");
let isReloading = false;
if (replayed) {
  poll("/page/tuning", ({ is_running: isRunning, share }) => {
    if (isRunning) replayed.value = share;
    if (isRunning !== false || isReloading) return;
    isReloading = true;
    location.reload();
  });
}
