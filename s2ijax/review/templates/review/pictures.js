// The small pictures: voltage maps, each focus's average and rate, and the time line.
const SIDE_COLOURS = { left: "#0b5c9e", right: "#b04500", both: "#22272d", "n/a": "#22272d" };
const SOFT = "#57606a", GAP_COLOUR = "#dfe2e6", ASIDE_COLOUR = "rgba(230, 159, 0, 0.22)";
const NEGATIVE = [23, 90, 170, 255], POSITIVE = [190, 24, 43, 255];

// Clears a canvas, and returns its pen and its size in CSS pixels.
function surface(canvas) {
  const width = canvas.clientWidth, height = canvas.clientHeight, pen = canvas.getContext("2d");
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  pen.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(pen, { font: "11px system-ui, sans-serif", textBaseline: "middle", lineJoin: "round" });
  return [pen, width, height];
}

function write(pen, text, x, y, colour = SOFT, align = "left") {
  Object.assign(pen, { fillStyle: colour, textAlign: align }).fillText(text, x, y);
}

function box(pen, colour, x, y, width, height) {
  Object.assign(pen, { fillStyle: colour }).fillRect(x, y, width, height);
}

// A line through (x(k), y(values[k])) that is lifted at each NaN.
function line(pen, colour, values, x, y, width = 1) {
  Object.assign(pen, { strokeStyle: colour, lineWidth: width }).beginPath();
  values.forEach((value, k) => {
    if (Number.isNaN(value)) return;
    if (Number.isNaN(values[k - 1])) pen.moveTo(x(k), y(value));
    else pen.lineTo(x(k), y(value));
  });
  pen.stroke();
}

// A pale band of `halfWidth(k)` on each side of such a line.
function band(pen, colour, values, halfWidth, x, y) {
  Object.assign(pen, { fillStyle: colour, globalAlpha: 0.17 }).beginPath();
  for (let start = 0, stop; start < values.length; start = stop + 1) {
    for (stop = start; Number.isFinite(values[stop] + halfWidth(stop));) stop++;
    if (stop === start) continue;
    pen.moveTo(x(start), y(values[start]));
    for (let k = start; k < stop; k++) pen.lineTo(x(k), y(values[k] + halfWidth(k)));
    for (let k = stop - 1; k >= start; k--) pen.lineTo(x(k), y(values[k] - halfWidth(k)));
  }
  pen.fill();
  pen.globalAlpha = 1;
}

// The largest of 1, 2, 5, 10, 20, ... that is at most `value`.
function roundDown(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return Number((power * [5, 2, 1].find((digit) => digit * power <= value * 1.000001)).toPrecision(1));
}

const largestOf = (values) => values.reduce((most, value) => Math.max(most, Math.abs(value)), 0);

// The head from above, nose up. Negative is blue and positive is red. Returns the scale's end in µV.
function drawMap(canvas, voltages) {
  const [pen, width, height] = surface(canvas), { channels, places, solve } = data.head;
  const radius = Math.min(width / 2 - 6, height / 2 - 6), reach = 1.28, size = Math.ceil(Math.max(radius, 32));
  const values = channels.map((channel) => voltages[channel]), limit = largestOf(values);
  pen.translate(width / 2, height / 2 + 3);
  if (limit > 0) {
    const weights = solve.map((row) => row.reduce((sum, weight, k) => sum + weight * values[k], 0));
    const [constant, slopeX, slopeY] = weights.slice(-3), image = new ImageData(size, size);
    for (let pixel = 0; pixel < size * size; pixel++) {
      const x = reach * ((2 * (pixel % size) + 1) / size - 1);
      const y = reach * (1 - (2 * Math.floor(pixel / size) + 1) / size);
      let voltage = constant + slopeX * x + slopeY * y;
      for (let k = 0; k < places.length; k++) {
        const squared = (x - places[k][0]) ** 2 + (y - places[k][1]) ** 2 + 1e-12;
        voltage += weights[k] * squared * Math.log(squared) / 2;
      }
      // The colour goes in steps, whose edges are the contours.
      const strength = Math.min(1, Math.round(7 * Math.abs(voltage) / limit) / 7);
      const colour = voltage < 0 ? NEGATIVE : POSITIVE;
      for (let part = 0; part < 4; part++) image.data[4 * pixel + part] = 255 + strength * (colour[part] - 255);
    }
    const field = new OffscreenCanvas(size, size);
    field.getContext("2d").putImageData(image, 0, 0);
    pen.save();
    pen.arc(0, 0, radius, 0, 2 * Math.PI);
    pen.clip();
    pen.drawImage(field, -radius, -radius, 2 * radius, 2 * radius);
    pen.restore();
  }
  pen.strokeStyle = SOFT;
  pen.beginPath();
  pen.arc(0, 0, radius, 0, 2 * Math.PI);
  pen.moveTo(-0.13 * radius, -0.99 * radius);
  pen.lineTo(0, -radius - 6);
  pen.lineTo(0.13 * radius, -0.99 * radius);
  pen.stroke();
  for (const [x, y] of places) box(pen, "#22272d", x * radius / reach - 1, -y * radius / reach - 1, 2, 2);
  write(pen, "L", -0.9 * radius, -0.85 * radius, SOFT, "center");
  write(pen, "R", 0.9 * radius, -0.85 * radius, SOFT, "center");
  return limit;
}

function drawAverage(canvas, focus) {
  const [pen, width, height] = surface(canvas), { channels, sfreq } = focus.average;
  const peak = channels[focus.electrode], colour = SIDE_COLOURS[focus.side], bottom = height - 14;
  const all = Object.values(channels).flat();
  const low = Math.min(...all) - 2 * focus.noise, high = Math.max(...all) + 2 * focus.noise + 1e-6;
  const x = (k) => width * k / (peak.length - 1), y = (value) => bottom * (value - low) / (high - low);
  for (const values of Object.values(channels)) line(pen, "#c3c9d0", values, x, y, 0.7);
  band(pen, colour, peak, () => 2 * focus.noise, x, y);
  line(pen, colour, peak, x, y, 1.5);
  const size = roundDown((high - low) / 2.5), tall = y(size) - y(0);
  box(pen, SOFT, 0, height - 6 - tall, 1.5, tall);
  box(pen, SOFT, 0, height - 7, x(0.2 * sfreq), 1.5);
  write(pen, `0.2 s, ${size} µV`, x(0.2 * sfreq) + 4, height - 6);
}

function drawRate(canvas, focus, rates) {
  const [pen, width, height] = surface(canvas), bottom = height - 14, step = width / rates.length;
  const most = Math.max(...rates) || 1;
  rates.forEach((rate, k) => {
    const tall = (bottom - 15) * (rate ?? most) / most;
    box(pen, rate === null ? GAP_COLOUR : SIDE_COLOURS[focus.side], k * step, bottom - tall, step - 1, tall);
  });
  box(pen, SOFT, 0, bottom, width, 1);
  write(pen, `up to ${most >= 10 ? Math.round(most) : most} an hour`, 0, 6);
  const stamp = (time) => clockTime(time, 0).slice(0, data.duration < 600 ? undefined : -3);
  const days = Math.floor((clockShift(data.duration) + data.duration) / 86400);
  write(pen, stamp(0), 0, height - 6);
  write(pen, stamp(data.duration) + (days ? ` +${days} d` : ""), width, height - 6, SOFT, "right");
}

function drawFoci() {
  data.foci.forEach((focus, k) => {
    const [average, map, rate] = $("foci").children[k].querySelectorAll("canvas");
    map.hidden = !data.head;
    drawAverage(average, focus);
    drawRate(rate, focus, data.rates[k]);
    if (data.head) drawMap(map, data.channels.map((name) => focus.average.channels[name][focus.average.peak]));
  });
}

const TIMELINE_MARGIN = 34;
const timelineX = (time) => TIMELINE_MARGIN + ($("timeline").clientWidth - TIMELINE_MARGIN - 4) * time / data.duration;

// Returns the function that gives an event's place on the time line: the likelier, the higher.
function timelinePlacer() {
  const left = timelineX(0), perSecond = timelineX(1) - left, range = $("timeline").clientHeight - 24;
  return ({ onset, probability = 1 }) => [left + perSecond * onset, 4 + range * (1 - probability) / (1 - floor || 1)];
}

function drawTimeline(events, chosen, from, to) {
  const [pen, width, height] = surface($("timeline")), bottom = height - 16, place = timelinePlacer();
  const x = (onset) => place({ onset })[0];
  const shade = (colour, start, stop, top = 0) => box(pen, colour, x(start), top, x(stop) - x(start), bottom - top);
  shade("#f6f8fa", 0, data.duration);
  for (const [start, stop] of data.gaps) shade(GAP_COLOUR, start, stop);
  for (const [start, stop, channel] of data.setAside) shade("#f3d9a0", start, stop, channel ? bottom - 4 : 0);
  shade("rgba(0, 114, 178, 0.25)", from, clamp(to, from + data.duration / width, data.duration));
  box(pen, SOFT, x(0), place({ onset: 0, probability: threshold })[1], x(data.duration) - x(0), 0.5);
  write(pen, "p = 1", 0, 6);
  write(pen, floor.toFixed(2), 0, bottom - 5);
  const steps = [1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600, 86400, 604800];
  const step = steps.find((seconds) => seconds * width / data.duration > 90) || data.duration;
  for (let time = (step - (data.clock ?? 0) % step) % step; x(time) < width - 26; time += step) {
    box(pen, SOFT, x(time), bottom, 1, 3);
    write(pen, clockTime(time, 0), x(time), height - 6, SOFT, "center");
  }
  // A pixel is painted once, however many events fall on it.
  const size = events.length > 1000 ? 2 : 4, painted = new Uint8Array(64 * (width + 1));
  for (const event of events) {
    const [left, top] = place(event), pixel = 64 * Math.round(left) + Math.round(top);
    if (painted[pixel]) continue;
    painted[pixel] = 1;
    const colour = { rejected: "#b8bec5", added: "#00875f" }[decision(event)] ?? SIDE_COLOURS[event.side];
    box(pen, colour, left - size / 2, top - size / 2, size, size);
  }
  if (chosen) {
    pen.arc(...place(chosen), 5, 0, 2 * Math.PI);
    pen.stroke();
  }
}
