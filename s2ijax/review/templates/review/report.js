// What the page prints: the verdict, the foci and accepted examples, on one or two sheets of A4.
const MOST_PICTURED = 3, MOST_EXAMPLES = 6, EXAMPLE_SECONDS = 2;
// The viewer's sheets of the examples. They are fetched ahead, since printing cannot wait.
let exampleSheets = new Map();
const exampleKey = ({ onset }) => JSON.stringify([onset, filters]);
const exampleStart = ({ onset }) => clamp(onset - EXAMPLE_SECONDS / 2, 0, data.duration - EXAMPLE_SECONDS);

// The foci take turns. Within one, commented events come first, and then those decided singly.
function examples() {
  const ranked = focusGroups().flatMap(({ accepted }) => accepted.filter(({ onset }) => isHeld(onset))
    .sort((a, b) => !a.comment - !b.comment || a.with_focus - b.with_focus).slice(0, MOST_EXAMPLES).map((event, turn) => [turn, event]));
  return ranked.sort((a, b) => a[0] - b[0]).slice(0, MOST_EXAMPLES).map(([, event]) => event).sort((a, b) => a.onset - b.onset);
}

async function loadExamples() {
  const load = (event) => exampleSheets.get(exampleKey(event)) ?? loadSheet(exampleStart(event), exampleStart(event) + EXAMPLE_SECONDS);
  exampleSheets = new Map(await Promise.all(examples().map(async (event) => [exampleKey(event), await load(event)])));
}

function exampleFigure(event) {
  const start = exampleStart(event), source = live ? exampleSheets.get(exampleKey(event)) : heldSheet(start, start + EXAMPLE_SECONDS);
  const paint = (canvas) => {
    const [pen, width, height] = surface(canvas), left = 42, across = width - left, bottom = height - 4;
    const x = (time) => left + across * (time - start) / EXAMPLE_SECONDS, scale = 0.8 * PIXELS_PER_MM / view.sensitivity;
    pen.font = "8px system-ui, sans-serif";
    for (let second = 0; second <= EXAMPLE_SECONDS; second++) box(pen, "#d8dee4", Math.min(x(start + second), width - 1), 12, 0.6, bottom - 12);
    write(pen, "▼", x(event.onset), 6, "#22272d", "center");
    drawTraces(pen, source, stack(Object.values(data.montages)[0], 12, bottom - 30), x, scale, [left, 0, across, bottom], 0.6);
    drawCalibration(pen, width - 36, height, scale, 28);
  };
  const caption = `${dated(event.onset, 1)}, ${event.focus ? `focus ${event.focus}` : event.review}. ${event.comment.slice(0, 110)}`;
  return source && make("figure", {}, Object.assign(make("canvas"), { paint }), make("figcaption", {}, caption));
}

function fociTable(groups) {
  const stages = stageHours.map(([stage]) => stage), reviewed = isReviewed();
  const rows = groups.map(({ focus, members, accepted, detected }) => {
    const { perHour, stages: byStage } = ratesOf(reviewed ? accepted : detected), counts = tally(members);
    return [
      focusTitle(focus), focus.like !== undefined ? "searched for" : focus.number ? probabilityText(focus.probability) : "", detected.length,
      ...(reviewed ? [accepted.length, counts.rejected] : []), rateText(perHour), ...byStage.map(([, rate]) => rateText(rate)),
    ];
  });
  return table(["", "Probability", "Detected", ...(reviewed ? ["Accepted", "Rejected"] : []), "An hour", ...stages], rows);
}

function fillReport() {
  const groups = focusGroups(), reviewed = isReviewed(), shown = examples().map(exampleFigure).filter(Boolean);
  const copy = (selector) => [...document.querySelectorAll(selector)].map((one) => make("p", { className: one.className || "caption" }, one.textContent));
  const pictured = groups.filter(({ focus, accepted, recomputed }) => (reviewed ? accepted.length && (recomputed || focus.number) : focus.probability > data.convincing));
  const overview = Object.assign(make("canvas"), { paint: (canvas) => drawOverview(canvas, lanesOf(eventsAt(data.threshold))) });
  const filtering = live ? `Filters: ${Object.entries(filters).map(([name, hertz]) => `${name.replace("pass", "-pass")} ${hertz ? `${hertz} Hz` : "off"}`).join(", ")}.` : "";
  $("report").replaceChildren(...[
    make("h1", {}, `${data.name}: ${reviewed ? "reviewed" : "detected"} discharges`),
    make("p", { className: "caption" }, `${reviewed ? `Reviewed${reader && ` by ${reader}`}` : "Not reviewed"}. Printed on ${new Date().toLocaleDateString("sv")}.`),
    ...copy("#alarms p"),
    make("p", { className: "headline" }, reviewed ? finding() : $("verdict").querySelector(".headline").textContent),
    make("p", {}, reviewed ? $("verdict").textContent : $("chance").textContent), ...copy("#judged"),
    groups.length && fociTable(groups),
    groups.length && make("p", { className: "caption" },
      `The table gives the ${reviewed ? "accepted" : "detected"} events in an hour of judged time.${reviewed ? " The bars below count all that were not rejected." : ""}`),
    overview,
    ...pictured.slice(0, MOST_PICTURED).map(({ focus, accepted, recomputed }) => make("section", {},
      make("h2", {}, focusTitle(focus), make("small", {}, recomputed ? ` from ${counted(accepted.length, "accepted event")}` : " as detected, before any review")),
      focusPictures(recomputed || focus))),
    ...copy("#dismissed span"), ...copy("header .kind"), ...copy("footer p"),
    shown.length && make("section", { className: "examples" }, make("h2", {}, "Accepted examples"),
      make("p", { className: "caption" }, `${EXAMPLE_SECONDS} s each, with negative up. ${filtering}`), make("div", {}, ...shown)),
  ].filter(Boolean));
  paintPictures($("report"));
}

// Waits for the viewer to finish the accepted events' averages.
async function printReport() {
  const waiting = () => !known.problem && focusGroups().some(({ awaited }) => awaited);
  while (await exchange(), waiting()) {
    tell("The report waits for the averages of the accepted events…");
    await new Promise((resume) => setTimeout(resume, 500));
  }
  tell("");
  await loadExamples();
  print();
}
