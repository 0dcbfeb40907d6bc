// The whole recording in lanes: the events, each focus's rate, sleep, and what was not judged.
const LANE_LABEL = 68, LANE_SCALE = 52;
const HYPNOGRAM = ["W", "REM", "N1", "N2", "N3"];

// Each lane has a height, a way to be painted, and the times that a click in it may mean.
function lanesOf(shown) {
  const lanes = [{
    label: "Events", height: 24, scale: `p ≥ ${floor.toFixed(2)}`, times: shown.map((event) => event.onset),
    paint(pen, x, top, bottom) {
      const y = (probability) => top + 2 + (bottom - top - 4) * (1 - probability) / (1 - floor || 1);
      box(pen, SOFT, x(0), y(threshold), x(data.duration) - x(0), 0.5);
      // A pixel is painted once, however many events fall on it.
      const size = shown.length > 1000 ? 2 : 4, painted = new Set();
      for (const { onset, probability = 1, review, side } of shown) {
        const left = x(onset), height = y(Math.max(probability, floor)), pixel = 64 * Math.round(left) + Math.round(height);
        if (painted.has(pixel)) continue;
        painted.add(pixel);
        box(pen, { rejected: "#b8bec5", added: "#00875f" }[review] ?? SIDE_COLOURS[side], left - size / 2, height - size / 2, size, size);
      }
    },
  }];
  for (const focus of foci) {
    const times = shown.filter((event) => event.focus === focus.number && event.review !== "rejected").map((event) => event.onset);
    const counts = RATE_BINS.map(() => 0), width = data.duration / RATE_BINS.length;
    for (const time of times) counts[Math.min(Math.floor(time / width), counts.length - 1)]++;
    // A part of which too little was judged has no rate.
    const rates = counts.map((count, k) => (RATE_BINS[k] > width / 4 ? 3600 * count / RATE_BINS[k] : 0)), most = Math.max(...rates);
    lanes.push({
      label: `Focus ${focus.number}`, colour: SIDE_COLOURS[focus.side], height: foci.length > 3 ? 11 : 16, scale: `${rateText(most)}/h`, times,
      paint: (pen, x, top, bottom) => rates.forEach((rate, k) => {
        const tall = rate && Math.max(1, (bottom - top) * rate / most);
        box(pen, SIDE_COLOURS[focus.side], x(k * width), bottom - tall, x(width) - x(0) - 0.7, tall);
      }),
    });
  }
  if (data.sleep) {
    lanes.push({
      label: "Sleep", height: 28, times: [],
      paint(pen, x, top, bottom) {
        const y = (stage) => top + 1 + (bottom - top - 4) * HYPNOGRAM.indexOf(stage) / 4;
        const colour = (stage) => (stage === "REM" ? "#c8005a" : "#22272d");
        // The stages are named in two columns, for lack of height.
        pen.save();
        pen.font = "8px system-ui, sans-serif";
        HYPNOGRAM.forEach((stage, k) => write(pen, stage, x(data.duration) + 4 + 16 * (k % 2), y(stage) + 1.5, colour(stage)));
        pen.restore();
        data.sleep.stages.forEach(([start, stop, stage], k) => {
          const [, end, before] = data.sleep.stages[k - 1] ?? [];
          if (end === start) box(pen, "#aab2ba", x(start), y(before) + 1, 0.6, y(stage) - y(before));
          box(pen, colour(stage), x(start), y(stage), Math.max(x(stop) - x(start), 0.6), 2);
        });
      },
    });
  }
  const ticks = (label, colour, stretches) => stretches.length && lanes.push({
    label, colour, height: 10, times: stretches.map(([start]) => start),
    paint(pen, x, top, bottom) {
      let reached = 0;
      for (const [start, stop = start, partly] of stretches) {
        const right = Math.max(x(stop), x(start) + 1);
        if (!partly && right < reached + 0.5) continue;
        box(pen, colour, x(start), partly ? bottom - 3 : top, right - x(start), partly ? 3 : bottom - top);
        if (!partly) reached = right;
      }
    },
  });
  const inOrder = (stretches) => stretches.toSorted((a, b) => a[0] - b[0]);
  ticks("Set aside", "#c98a00", inOrder(data.setAside));
  ticks("Dismissed", DISMISSED_COLOUR, inOrder(data.dismissed.flatMap(({ onsets }) => onsets.map((onset) => [onset]))));
  ticks("Annotations", NOTE_COLOUR, (data.annotations ?? []).map(([onset]) => [clamp(onset, 0, data.duration)]));
  let top = 0;
  return lanes.map((lane) => ({ ...lane, top, bottom: (top += lane.height + 2) - 2 }));
}

// The judged seconds in each of the equal parts over which rates are taken.
const RATE_BINS = Array.from({ length: clamp(Math.floor(data.duration / 30), 1, 144) }).map((_, k, all) =>
  judgedSeconds(k * data.duration / all.length, (k + 1) * data.duration / all.length));

const overviewX = (canvas) => {
  const perSecond = (canvas.clientWidth - LANE_LABEL - LANE_SCALE) / data.duration;
  return (time) => LANE_LABEL + perSecond * time;
};

function drawOverview(canvas, lanes) {
  const foot = lanes.at(-1).bottom;
  canvas.style.height = `${foot + 16}px`;
  const [pen, width] = surface(canvas), x = overviewX(canvas);
  pen.font = "10px system-ui, sans-serif";
  for (const { label, colour, scale = "", top, bottom, paint } of lanes) {
    box(pen, "#f3f5f7", x(0), top, x(data.duration) - x(0), bottom - top);
    for (const [start, stop] of data.gaps) box(pen, "#d3d7dc", x(start), top, x(stop) - x(start), bottom - top);
    write(pen, label, LANE_LABEL - 5, (top + bottom) / 2, colour, "right", LANE_LABEL - 6);
    write(pen, scale, width - LANE_SCALE + 4, (top + bottom) / 2, SOFT, "left", LANE_SCALE - 4);
    paint(pen, x, top, bottom);
  }
  const steps = [1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 10800, 21600, 43200, 86400, 604800];
  const step = steps.find((seconds) => x(seconds) - x(0) > 76) || data.duration;
  for (let time = (step - (data.clock ?? 0) % step) % step; time <= data.duration; time += step) {
    box(pen, SOFT, x(time), foot, 1, 3);
    write(pen, dated(time, 0).slice(0, step < 60 || data.pauses.length ? undefined : -3), x(time), foot + 10, SOFT, "center");
  }
}

// The time that a click means: a lane's own event if one is near, or else the place itself.
function clickedTime(canvas, lanes, left, top) {
  const x = overviewX(canvas), time = clamp((left - x(0)) / (x(1) - x(0)), 0, data.duration);
  const { times } = lanes.find((lane) => top <= lane.bottom + 1) ?? { times: [] };
  const nearest = (among) => among.reduce((best, one) => (Math.abs(one - time) < Math.abs(best - time) ? one : best), Infinity);
  if (Math.abs(x(nearest(times)) - x(time)) <= 6) return nearest(times);
  return isHeld(time) || !lanes[0].times.length ? time : nearest(lanes[0].times);
}
