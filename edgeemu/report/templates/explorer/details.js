// The panel on the chosen frame: its fields, and in the trace its facts, causes and effects.
class Causes {
  constructor(trace) {
    this.frames = new Map(trace.map((frame) => [frame.label, frame]));
    this.effects = new Map(trace.map((frame) => [frame.label, []]));
    for (const frame of trace) this.effects.get(frame.cause)?.push(frame);
  }

  // The frames that led to one, the nearest first. A set ends the walk in a damaged trace too.
  before(frame) {
    const chain = new Set([frame]);
    for (const each of chain) if (this.frames.has(each.cause)) chain.add(this.frames.get(each.cause));
    return [...chain].slice(1);
  }

  after(frame) {
    const tree = new Set([frame]);
    for (const each of tree) for (const effect of this.effects.get(each.label)) tree.add(effect);
    return [...tree].slice(1);
  }

  family(label) {
    const frame = this.frames.get(label);
    return frame ? [...this.before(frame), frame, ...this.after(frame)] : [];
  }
}

function frameLink(frame, page) {
  const text = `${milliseconds(frame.sent, 3)} ms  ${titleOf(frame)}  ${routeOf(frame)}`;
  return button("jump", text, () => page.jumpTo(frame.label));
}

// Where a guess is about one file, a table with a column of files shows that file's rows.
function fieldList(fields, file) {
  return terms(fields.map(([name, value]) => [name, typeof value === "string" ? value : records(value, file)]));
}

function records({ columns, rows, total }, file) {
  const column = file === undefined ? -1 : columns.indexOf("file");
  const kept = column < 0 ? rows : rows.filter((row) => row[column] === String(file));
  const among = rows.length < total ? `the first ${whole(rows.length)} of ${counted(total, "row")}` : counted(total, "row");
  const about = column < 0 ? among : `${whole(kept.length)} for file ${file}, among ${among}`;
  return element("div", {}, quiet(about), kept.length > 0 && table(columns, kept));
}

function showDetails(frame, page) {
  const panel = byId("details");
  if (!frame) {
    const hint = page.state.frame ? "The chosen frame is not in this view." : "Click a frame, or focus the diagram and use the arrow keys.";
    panel.replaceChildren(quiet(hint));
    return;
  }
  const time = (nanoseconds) => (nanoseconds === undefined ? undefined : `${milliseconds(nanoseconds)} ms`);
  const parts = [
    element("h2", {}, titleOf(frame)),
    terms([
      ["frame", page.view ? undefined : frame.label],
      ...["sender", "receiver", "link", "direction", "loss", "request"].map((key) => [key, frame[key]]),
      ["sent", time(frame.sent)],
      ["received", time(frame.received)],
      ["length", `${whole(frame.length)} B`],
      ["during", `${frame.stage}, ${frame.phase}, epoch ${frame.epoch}`],
    ]),
  ];
  if (!page.view) parts.push(...actions(frame, page));
  const fields = page.contents.fields[frame.fields];
  if (fields?.length) parts.push(part("fields", "Fields", fieldList(fields, page.guess?.file)));
  if (!page.view) parts.push(factsPart(frame, page), ...causeParts(frame, page));
  else if (page.contents.trace) parts.push(button("action", "Show it in the trace", () => page.go({ as: "", guess: "" })));
  panel.replaceChildren(...parts);
}

const part = (id, title, ...children) => element("div", { id }, element("h3", {}, title), ...children);

function actions(frame, page) {
  const only = (filter) => () => page.go({ ...NO_FILTERS, ...filter });
  return [
    "request" in frame && button("action", `Follow request ${frame.request}`, only({ request: String(frame.request) })),
    page.contents.hasCauses && button("action", "Only its causes and effects", only({ family: frame.label })),
  ].filter(Boolean);
}

function factsPart(frame, page) {
  const facts = (frame.facts ?? []).map((place) => page.contents.facts[place]);
  const show = (fact) =>
    element("div", {}, element("b", {}, fact.fact), ` at ${fact.node}, ${milliseconds(fact.time, 3)} ms`, fieldList(fact.fields));
  return part("facts", "Facts logged with it", facts.length ? list(facts, show) : quiet("None."));
}

function causeParts(frame, page) {
  if (!page.contents.hasCauses) return [part("causes", "Causes and effects", quiet("This run records no causes."))];
  const link = (each) => frameLink(each, page);
  const command = (flag) => element("code", {}, `edgeemu trace RUN ${flag} ${frame.label}`);
  const chain = page.causes.before(frame);
  const root = chain.at(-1) ?? frame;
  const origin = "request" in root ? `request ${root.request}` : `the start of ${root.phase}, or a timer that no frame set`;
  const start = root.cause ? quiet(`${root.cause} came before, and is not on this page. See `, command("--why")) : quiet(`It began with ${origin}.`);
  const effects = page.causes.effects.get(frame.label);
  const rest = page.contents.isAll ? !effects.length && quiet("None.") : quiet("There may be others outside this page. See ", command("--follow"));
  return [
    part("causes", "Causes, the nearest first", list(chain, link), start),
    part("effects", "Effects", list(effects, link), rest),
  ];
}

