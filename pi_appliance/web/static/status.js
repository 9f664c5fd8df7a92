import { follow, poll } from "./live.js";
import { play, stop, unlock } from "./sounder.js";

// Lost contact is also heard, if the page has been touched. A further touch quiets it.
let hushed = false;
let isLost = false;
document.addEventListener("click", () => {
  hushed = isLost;
  unlock();
});

let lostSince;
follow("/page/live", ({ lost }) => {
  isLost = lost;
  hushed &&= lost;
  lostSince = lost && !document.hidden ? (lostSince ?? Date.now()) : undefined;
  // A phone just out of a pocket gets a moment to catch up.
  if (!hushed && Date.now() - lostSince > 1500) play("technical");
  else stop();
});
poll("/page/recent", 10000, 600000);
