// Zooms, moves and plays the chart that the server has drawn. All times are seconds.
const SHORTEST_S = 2;
const TAP_PX = 6;
const LABEL_PX = 56;
const STEPS_S = [0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600];
// While playing, the view turns over at most this often, so that nothing flickers.
const TURN_OVER_S = 4;

const byId = (id) => document.getElementById(id);
const clamp = (value, low, high) => Math.min(high, Math.max(low, value));

function stopwatch(seconds, decimals) {
  const size = Math.abs(seconds).toFixed(decimals);
  const rest = (size % 60).toFixed(decimals).padStart(decimals ? 3 + decimals : 2, "0");
  return `${seconds < 0 && size > 0 ? "−" : ""}${Math.floor(size / 60)}:${rest}`;
}

class Chart {
  constructor(root) {
    this.root = root;
    this.stage = byId("stage");
    [this.first, this.last] = root.dataset.extent.split(" ").map(Number);
    this.moment = null;
    const [from, to] = root.dataset.focus.split(" ").map((s) => clamp(+s, this.first, this.last));
    this.show(from, to - from);
    let width = this.stage.clientWidth;
    addEventListener("resize", () => {
      if (width === this.stage.clientWidth) return;
      [width, this.lanes] = [this.stage.clientWidth, 0];
      this.show(this.from, this.span);
    });
  }

  all(selector) {
    return [...this.root.querySelectorAll(selector)];
  }

  share(time) {
    return (time - this.from) / this.span;
  }

  timeAt(clientX) {
    const { left, width } = this.stage.getBoundingClientRect();
    return this.from + ((clientX - left) / width) * this.span;
  }

  show(from, span) {
    this.span = clamp(span, SHORTEST_S, this.last - this.first);
    this.from = clamp(from, this.first, this.last - this.span);
    for (const plot of this.all(".plot")) {
      const [, y, , height] = plot.getAttribute("viewBox").split(" ");
      const [x, width] = [this.from, this.span].map((s) => s * this.root.dataset.ticks);
      plot.setAttribute("viewBox", `${x} ${y} ${width} ${height}`);
    }
    this.placeBands();
    this.placePins();
    this.drawAxes();
    this.placeCursor();
  }

  zoom(factor, around) {
    const isInView = this.moment !== null && this.share(this.moment) >= 0 && this.share(this.moment) <= 1;
    around ??= isInView ? this.moment : this.from + this.span / 2;
    const span = clamp(this.span * factor, SHORTEST_S, this.last - this.first);
    this.show(around - this.share(around) * span, span);
  }

  point(time) {
    this.moment = clamp(time, this.first, this.last);
    const share = this.share(this.moment);
    if (share < 0 || share > 1) this.show(this.moment - this.span * (share < 0 ? 0.9 : 0.1), this.span);
    this.placeCursor();
    const phases = this.all(".strip[data-follow]:not([hidden])").map((strip) => {
      const isNow = ({ dataset }) => dataset.from <= this.moment && this.moment < dataset.to;
      const name = [...strip.children].find(isNow)?.dataset.name;
      return name && (strip.dataset.layer ? `${strip.dataset.layer}: ${name.split(" ")[0]}` : name);
    });
    const now = stopwatch(this.moment, 1);
    byId("readout").textContent = [now, ...phases.filter(Boolean)].join(" · ");
    byId("moment").value = this.moment;
    byId("moment").setAttribute("aria-valuetext", byId("readout").textContent);
    if (byId("at")) byId("at").value = now;
  }

  placeCursor() {
    const share = this.share(this.moment);
    byId("cursor").hidden = this.moment === null || share < 0 || share > 1;
    byId("cursor").style.left = `${share * 100}%`;
  }

  placeBands() {
    for (const band of this.all("[data-from]")) {
      const [left, right] = [band.dataset.from, band.dataset.to].map((s) => clamp(this.share(s), 0, 1));
      band.hidden = right <= left;
      band.style.left = `${left * 100}%`;
      band.style.width = `${(right - left) * 100}%`;
      const [word] = band.dataset.name.split(" ");
      band.textContent = word;
      if (band.scrollWidth > band.clientWidth) band.textContent = word[0];
      // Half an O reads as a C.
      if (band.scrollWidth > band.clientWidth) band.textContent = "";
    }
  }

  placePins() {
    const lanes = [];
    const width = this.stage.clientWidth;
    for (const pin of this.all("[data-at]")) {
      const x = this.share(pin.dataset.at) * width;
      pin.hidden = x < 0 || x > width;
      if (pin.hidden) continue;
      const flipped = x + pin.offsetWidth > width;
      const left = flipped ? x - pin.offsetWidth : x;
      const free = lanes.findIndex((right) => right < left);
      const lane = free < 0 ? lanes.length : free;
      lanes[lane] = left + pin.offsetWidth + 4;
      pin.classList.toggle("flipped", flipped);
      Object.assign(pin.style, { left: `${left}px`, top: `${lane * 1.3}rem` });
    }
    // It only grows, or the plots would jump under a dragging finger.
    this.lanes = Math.max(this.lanes ?? 0, lanes.length);
    for (const pins of this.all(".pins")) pins.style.height = `${this.lanes * 1.3}rem`;
  }

  drawAxes() {
    const width = this.stage.clientWidth;
    const step = STEPS_S.find((s) => (s / this.span) * width >= LABEL_PX) ?? STEPS_S.at(-1);
    for (const axis of this.all(".axis")) {
      axis.replaceChildren();
      for (let time = Math.ceil(this.from / step) * step; this.share(time) < 0.9; time += step) {
        const label = axis.appendChild(document.createElement("span"));
        label.textContent = stopwatch(time, step < 1 ? 1 : 0);
        label.style.left = `${this.share(time) * 100}%`;
      }
    }
  }
}

function addGestures(chart) {
  const fingers = new Map();
  let travelled = 0;
  const { stage } = chart;
  stage.addEventListener("pointerdown", (event) => {
    stage.setPointerCapture(event.pointerId);
    fingers.set(event.pointerId, event.clientX);
    travelled = fingers.size > 1 ? Infinity : 0;
  });
  stage.addEventListener("pointermove", ({ pointerId, clientX }) => {
    if (!fingers.has(pointerId)) return;
    const was = fingers.get(pointerId);
    const other = [...fingers].find(([id]) => id !== pointerId)?.[1];
    fingers.set(pointerId, clientX);
    travelled += Math.abs(clientX - was);
    if (other !== undefined) {
      const [before, after] = [was, clientX].map((x) => Math.max(LABEL_PX / 2, Math.abs(x - other)));
      chart.zoom(before / after, chart.timeAt(other));
    } else if (travelled > TAP_PX) {
      chart.show(chart.from + chart.timeAt(was) - chart.timeAt(clientX), chart.span);
    }
  });
  stage.addEventListener("pointerup", ({ pointerId, clientX }) => {
    if (fingers.delete(pointerId) && travelled <= TAP_PX) chart.point(chart.timeAt(clientX));
  });
  stage.addEventListener("pointercancel", ({ pointerId }) => fingers.delete(pointerId));
  stage.addEventListener("wheel", (event) => {
    if (!event.ctrlKey) return;
    event.preventDefault();
    chart.zoom(Math.exp(clamp(event.deltaY, -30, 30) / 100), chart.timeAt(event.clientX));
  }, { passive: false });
  byId("zoom-in").addEventListener("click", () => chart.zoom(0.5));
  byId("zoom-out").addEventListener("click", () => chart.zoom(2));
  byId("zoom-all").addEventListener("click", () => chart.show(chart.first, Infinity));
  byId("moment").addEventListener("input", ({ target }) => chart.point(+target.value));
}

function addPlayer(chart) {
  let frame = null;
  const stop = () => {
    cancelAnimationFrame(frame);
    frame = null;
    byId("play").textContent = "Play";
    chart.stage.classList.remove("playing");
  };
  const advance = (lastMs) => (nowMs) => {
    const speed = +byId("speed").value;
    const calmSpan = Math.min(speed * TURN_OVER_S, chart.last - chart.first);
    if (chart.span < calmSpan) chart.show(chart.from, calmSpan);
    chart.point(chart.moment + (speed * Math.min(nowMs - (lastMs ?? nowMs), 1000)) / 1000);
    if (chart.moment >= chart.last) stop();
    else frame = requestAnimationFrame(advance(nowMs));
  };
  byId("play").addEventListener("click", () => {
    if (frame !== null) return stop();
    if (chart.moment === null) chart.point(chart.from);
    if (chart.moment >= chart.last) chart.point(chart.first);
    byId("play").textContent = "Pause";
    chart.stage.classList.add("playing");
    frame = requestAnimationFrame(advance(null));
  });
}

function addLayerSwitches(chart) {
  const switches = [...document.querySelectorAll("[data-shows]")];
  const arrange = () => {
    const shown = switches.filter((each) => each.checked).map((each) => each.dataset.shows);
    const apart = byId("apart").checked;
    chart.root.style.setProperty("--lanes", apart ? Math.max(1, shown.length * 0.6) : 1);
    for (const part of chart.all("[data-layer]")) {
      const lane = shown.indexOf(part.dataset.layer);
      part.toggleAttribute("hidden", lane < 0);
      if (lane < 0 || !part.ownerSVGElement) continue;
      const { y, height } = part.ownerSVGElement.viewBox.baseVal;
      const size = apart ? 1 / shown.length : 1;
      const top = y + (apart ? lane * height * size : 0);
      part.setAttribute("transform", `translate(0 ${top - y * size}) scale(1 ${size})`);
    }
    chart.placeBands();
  };
  for (const input of [...switches, byId("apart")]) input.addEventListener("change", arrange);
  arrange();
}

if (byId("chart")) {
  const chart = new Chart(byId("chart"));
  addGestures(chart);
  addPlayer(chart);
  if (byId("apart")) addLayerSwitches(chart);
  byId("rhythm-limb")?.addEventListener("change", ({ target }) => {
    byId("spectrogram").setAttribute("href", target.value);
  });
}
