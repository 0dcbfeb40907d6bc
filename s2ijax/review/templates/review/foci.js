// Each focus: as the detector found it, and as the reader's decisions leave it.
const STAGES = ["W", "N1", "N2", "N3", "REM"];
const rateText = (rate) => rate.toFixed(rate >= 10 || !rate ? 0 : 1);
const probabilityText = (value) => (value > 0.99 ? "> 0.99" : value < 0.01 ? "< 0.01" : value.toFixed(2));
const judgedHours = judgedSeconds(0, data.duration) / 3600;
const stageHours = STAGES.map((stage) => {
  const stretches = (data.sleep?.stages ?? []).filter((stretch) => stretch[2] === stage);
  return [stage, stretches.reduce((sum, [start, stop]) => sum + judgedSeconds(start, stop), 0) / 3600];
}).filter(([, hours]) => hours);

// Events an hour of judged time: in all, and in each stage of sleep of which some was judged.
function ratesOf(events) {
  const judged = events.filter(({ onset }) => stretchAt(data.judged, onset));
  const stages = stageHours.map(([stage, hours]) =>
    [stage, judged.filter(({ onset }) => stretchAt(data.sleep.stages, onset)?.[2] === stage).length / hours]);
  return { perHour: judged.length / judgedHours || 0, stages };
}

function rateFacts(events) {
  const { perHour, stages } = ratesOf(events), byStage = stages.map(([stage, rate]) => `${stage} ${rateText(rate)}`);
  return `${counted(events.length, "event")}, ${rateText(perHour)} an hour${stages.length ? ` (${byStage.join(", ")})` : ""}.`;
}

function focusTitle(focus) {
  if (!focus.number) return "Outside the foci";
  const place = [{ both: "both sides" }[focus.side] ?? focus.side, focus.electrode, focus.depth].filter((word) => word && word !== "n/a");
  return `Focus ${focus.number}: ${place.join(", ")}`;
}

// Every focus with its events at the scan's own threshold. Accepted events in none come last.
function focusGroups() {
  const all = eventsAt(data.threshold);
  return [...foci, { number: 0, side: "n/a" }].map((focus) => {
    const members = all.filter((event) => event.focus === focus.number), accepted = members.filter(isDischarge);
    const onsets = accepted.map((event) => event.onset).sort((a, b) => a - b).join();
    // What the viewer made of other decisions than these is not shown.
    const made = known.reviewed.find((one) => one.number === focus.number && one.onsets.join() === onsets);
    const recomputed = made?.average && made, awaited = live && accepted.length > 0 && made?.average === undefined;
    return { focus, members, accepted, recomputed, awaited, detected: members.filter((event) => event.probability >= data.threshold) };
  }).filter(({ focus, accepted }) => focus.number || accepted.length);
}

// A focus's pictures, each over its caption. They are painted once they have their places.
function focusPictures(focus) {
  const { average, intracranial, electrode, noise, position } = focus, colour = SIDE_COLOURS[focus.side], figures = [];
  const add = (className, caption, paint) => {
    const canvas = Object.assign(make("canvas", { role: "img", ariaLabel: caption }), { paint });
    figures.push(make("figure", { className }, canvas, make("figcaption", {}, caption)));
  };
  if (intracranial) {
    const { channels, low, high } = intracranial;
    const [contact] = Object.keys(channels).sort((a, b) => largestOf(channels[b]) - largestOf(channels[a]));
    const whose = intracranial.deep_source && focus.depth !== "deep" ? " of a deep source that may lie behind it," : "";
    add("average", `Intracranial estimate${whose} at ${contact}, with its 90% interval`, (canvas) =>
      drawAverage(canvas, intracranial, contact, low[contact], high[contact], colour));
  }
  const shifted = (by) => average.channels[electrode].map((value) => value + by);
  add("average", `Scalp average: ${electrode} ${signed(focus.amplitude)} µV, noise ${noise.toFixed(1)} µV`, (canvas) =>
    drawAverage(canvas, average, electrode, shifted(-2 * noise), shifted(2 * noise), colour));
  if (focus.map) add("map", "At the peak", (canvas) => drawMap(canvas, focus.map));
  if (position) {
    const where = `${position[0] < 0 ? "Left" : "Right"} ${focus.region.replace(/^(left|right) /, "")}, within ${Math.round(focus.position_error)} mm`;
    add("source", `${where}, in a template head and not the patient's`, (canvas) => drawSource(canvas, position, focus.position_error, colour));
    figures.at(-1).title = `MNI ${position.map(signed).join(", ")} mm`;
  }
  return make("div", { className: "pictures" }, ...figures);
}
const paintPictures = (parent) => parent.querySelectorAll("canvas").forEach((canvas) => canvas.paint(canvas));

function focusCard({ focus, members, accepted, recomputed, awaited, detected }) {
  const doubtful = focus.probability <= data.convincing, searched = focus.like !== undefined;
  const origin = searched ? `like ${dated(focus.like, 1)}` : focus.number ? `probability ${probabilityText(focus.probability)}${doubtful ? ": not convincing" : ""}` : "these may have several sources";
  const button = (text, action) => make("button", { onclick: () => act(action) }, text);
  const counts = Object.entries(tally(members)).filter(([, count]) => count).map(([word, count]) => `${count} ${word}`);
  const waiting = awaited ? ` ${known.problem || "Their average is being computed."}` : "";
  return make("article", { className: `focus${doubtful ? " doubtful" : ""}` },
    make("h2", {}, make("span", { className: focus.side }, focusTitle(focus)), make("small", {}, origin)),
    focus.number && make("p", {}, make("b", {}, searched ? "New: " : "Detected: "), rateFacts(detected),
      searched && ` The search matched ${focus.count} in all, and the pictures are theirs.`),
    focus.number && focusPictures(focus),
    members.some((event) => event.review) && make("p", { className: "kept" }, make("b", {}, "Accepted: "), rateFacts(accepted), waiting),
    recomputed && focusPictures(recomputed),
    focus.number && make("div", { className: "bar" },
      button("Review", () => { showOnly(`focus ${focus.number}`); $("reader").scrollIntoView(); }),
      button("Accept all", () => decideFocus(focus.number, "accepted")),
      button("Reject all", () => decideFocus(focus.number, "rejected")),
      make("span", { className: "tally caption" }, counts.join(", "))));
}

// The headline and the cards. They may grow, which must not move the EEG under the reader's eyes.
function drawFindings() {
  const before = $("reader").getBoundingClientRect().top, reviewed = isReviewed();
  $("finding").textContent = reviewed ? finding() : "";
  $("verdict").classList.toggle("outranked", reviewed);
  $("foci").replaceChildren(...focusGroups().map(focusCard));
  paintPictures($("foci"));
  if (scrollY > 0 && before < innerHeight / 4) scrollBy(0, $("reader").getBoundingClientRect().top - before);
}
