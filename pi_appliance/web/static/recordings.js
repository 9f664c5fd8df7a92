// Shows the result when it is ready, and stops an upload that the SD card has no room for.

const files = document.getElementById("files");
files?.addEventListener("change", () => {
  const bytes = [...files.files].reduce((sum, file) => sum + file.size, 0);
  const most = Number(files.dataset.mostBytes);
  files.setCustomValidity(bytes > most ? `The box has room for ${Math.floor(most / 1e6)} MB. Choose a shorter recording.` : "");
  files.reportValidity();
});
files?.form.addEventListener("submit", () => {
  files.form.querySelector("button").textContent = "Sending…";
});

async function look() {
  try {
    const reply = await fetch("/page/recordings");
    if (reply.ok && !(await reply.json()).running) return location.assign("/recordings");
  } catch {
    // The strip at the top reports a lost box.
  }
  setTimeout(look, 1000);
}
if (document.getElementById("running")) setTimeout(look, 1000);
