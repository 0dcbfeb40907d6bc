// The pen, and the small pictures: voltage maps, averages and sources.
const SIDE_COLOURS = { left: "#0b5c9e", right: "#b04500", both: "#22272d", "n/a": "#22272d" };
const SOFT = "#57606a", GAP_COLOUR = "#dfe2e6", ASIDE_COLOUR = "rgba(230, 159, 0, 0.22)";
const DISMISSED_COLOUR = "#7b4fa8", NOTE_COLOUR = "#1b9e97";
const NEGATIVE = [23, 90, 170, 255], POSITIVE = [190, 24, 43, 255];

// Clears a canvas, and returns its pen and its size in CSS pixels.
function surface(canvas) {
  const width = canvas.clientWidth, height = canvas.clientHeight, pen = canvas.getContext("2d");
  const density = canvas.closest("#report") ? 3 : devicePixelRatio;
  canvas.width = width * density;
  canvas.height = height * density;
  pen.scale(density, density);
  Object.assign(pen, { font: "11px system-ui, sans-serif", textBaseline: "middle", lineJoin: "round" });
  return [pen, width, height];
}

function write(pen, text, x, y, colour = SOFT, align = "left", room = undefined) {
  Object.assign(pen, { fillStyle: colour, textAlign: align }).fillText(text, x, y, room);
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

// The head from above, nose up. Negative is blue and positive is red, up to `limit` µV.
function drawMap(canvas, { places, weights, limit }) {
  const [pen, width, height] = surface(canvas);
  const radius = Math.min(width / 2 - 6, height / 2 - 6), reach = 1.28, size = Math.ceil(Math.max(radius, 32));
  pen.translate(width / 2, height / 2 + 3);
  if (limit > 0) {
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
  const dot = places.length > radius ? 1 : 2;
  for (const [x, y] of places.filter((place) => Math.hypot(...place) <= reach)) box(pen, "#22272d", x * radius / reach - dot / 2, -y * radius / reach - dot / 2, dot, dot);
  write(pen, "L", -0.9 * radius, -0.85 * radius, SOFT, "center");
  write(pen, "R", 0.9 * radius, -0.85 * radius, SOFT, "center");
}

// The average on every channel, with one of them in colour between its `low` and `high`.
function drawAverage(canvas, { channels, sfreq }, name, low, high, colour) {
  const [pen, width, height] = surface(canvas), bottom = height - 14, chosen = channels[name];
  const all = [...Object.values(channels).flat(), ...low, ...high];
  const least = all.reduce((a, b) => Math.min(a, b)), most = all.reduce((a, b) => Math.max(a, b)) + 1e-3;
  const x = (k) => width * k / (chosen.length - 1), y = (value) => 1 + (bottom - 1) * (value - least) / (most - least);
  for (const values of Object.values(channels)) line(pen, "#c3c9d0", values, x, y, 0.7);
  band(pen, colour, low.map((value, k) => (value + high[k]) / 2), (k) => (high[k] - low[k]) / 2, x, y);
  line(pen, colour, chosen, x, y, 1.5);
  const size = roundDown((most - least) / 2.5), tall = y(size) - y(0);
  box(pen, SOFT, 0, height - 6 - tall, 1.5, tall);
  box(pen, SOFT, 0, height - 7, x(0.2 * sfreq), 1.5);
  write(pen, `0.2 s, ${size} µV`, x(0.2 * sfreq) + 4, height - 6);
}

// The template's cortex from the source's own side and from above, as if it were glass. The ring
// is how far off the source may be.
function drawSource(canvas, position, error, colour) {
  const [pen, width, height] = surface(canvas), scale = Math.min(width / 370, height / 200);
  const side = position[0] < 0 ? -1 : 1;
  const views = [
    { at: 95, ends: side < 0 ? ["front", "back"] : ["back", "front"], half: 88, project: ([x, y, z]) => [side * (y + 18), 15 - z, side * x] },
    { at: 288, ends: ["L", "R"], half: 70, project: ([x, y, z]) => [x, -y - 18, z] },
  ];
  const disc = (x, y, radius) => { pen.beginPath(); pen.arc(x, y, radius, 0, 2 * Math.PI); };
  pen.font = "9px system-ui, sans-serif";
  for (const { at, ends, half, project } of views) {
    const place = ([across, down]) => [width / 2 + scale * (at - 185 + across), height / 2 - 3 + scale * down];
    const points = data.cortex.map(project).sort((a, b) => a[2] - b[2]);
    pen.fillStyle = "#7d8690";
    for (const point of points) { disc(...place(point), 7 * scale + 0.8); pen.fill(); }
    for (const point of points) {
      pen.fillStyle = `hsl(210 10% ${clamp(76 + point[2] / 3.6, 70, 96)}%)`;
      disc(...place(point), 7 * scale);
      pen.fill();
    }
    const centre = place(project(position));
    Object.assign(pen, { fillStyle: colour, strokeStyle: colour, globalAlpha: 0.2 });
    disc(...centre, (error ?? 0) * scale);
    pen.fill();
    pen.globalAlpha = 1;
    pen.stroke();
    disc(...centre, 2.5);
    pen.fill();
    write(pen, ends[0], place([-half, 0])[0], height - 6);
    write(pen, ends[1], place([half, 0])[0], height - 6, SOFT, "right");
  }
}
