// The preview, and the bed's area on it. The sliders hold the area; dragging only sets them.
const PICTURE_EVERY_MS = 1000;
const GIVE_UP_AFTER_MS = 5000;
const [preview, picture, form, outside, outline] = ["preview", "picture", "area", "outside", "outline"]
  .map((id) => document.getElementById(id));
const { left, top, right, bottom } = form.elements;
const smallest = Number(form.dataset.smallest);

// An old picture must not pass for the present.
function refresh() {
  if (document.hidden) {
    picture.hidden = true;
    setTimeout(refresh, PICTURE_EVERY_MS);
    return;
  }
  const next = (arrived) => {
    clearTimeout(timeout);
    picture.onload = picture.onerror = null;
    picture.hidden = !arrived;
    setTimeout(refresh, PICTURE_EVERY_MS);
  };
  const timeout = setTimeout(next, GIVE_UP_AFTER_MS, false);
  picture.onload = () => next(true);
  picture.onerror = () => next(false);
  picture.src = `/page/camera.png?${Date.now()}`;
}

function draw() {
  const bed = `M${left.value} ${top.value}H${right.value}V${bottom.value}H${left.value}Z`;
  outline.setAttribute("d", bed);
  outside.setAttribute("d", `M0 0H100V100H0Z${bed}`);
}

function span(near, far, one, other) {
  near.value = Math.min(one, other, 100 - smallest);
  far.value = Math.max(one, other, near.valueAsNumber + smallest);
}

function percentAt({ clientX, clientY }) {
  const { x, y, width, height } = preview.getBoundingClientRect();
  return [(clientX - x) / width, (clientY - y) / height].map((share) => Math.round(100 * share));
}

let corner = null;
preview.addEventListener("pointerdown", (event) => {
  preview.setPointerCapture(event.pointerId);
  corner = percentAt(event);
});
preview.addEventListener("lostpointercapture", () => { corner = null; });
preview.addEventListener("pointermove", (event) => {
  if (!corner) return;
  const [x, y] = percentAt(event);
  if (Math.hypot(x - corner[0], y - corner[1]) < smallest / 2) return;
  span(left, right, corner[0], x);
  span(top, bottom, corner[1], y);
  draw();
});

for (const [near, far] of [[left, right], [top, bottom]]) {
  near.addEventListener("input", () => { near.value = Math.min(near.value, far.value - smallest); });
  far.addEventListener("input", () => { far.value = Math.max(far.value, near.valueAsNumber + smallest); });
}
form.addEventListener("input", draw);
draw();
refresh();
