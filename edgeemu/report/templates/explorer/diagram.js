// The sequence diagram. Only the rows in view exist, so its cost does not grow with the frames.
const ROW_HEIGHT = 34;
const NAMED_LANE_WIDTH = 64;
const TIERS = ["provider", "bs", "above", "cells", "cell", "users", "user", "below", "beside", "rogue"];

function inTiers(nodes) {
  const rank = (node) => {
    const [role, number = 0] = node.split("-");
    return TIERS.indexOf(role) * 2 ** 32 + Number(number);
  };
  return [...nodes].sort((one, other) => rank(one) - rank(other));
}

function nodesOf(frames) {
  const nodes = new Set();
  for (const frame of frames) for (const end of endsOf(frame)) nodes.add(end);
  return nodes;
}

class Diagram {
  // `choose(frame, isPassing)` is called on a click or a key. A held key passes over frames.
  constructor(fields, choose) {
    this.fields = fields;
    this.scroller = byId("frames");
    this.rows = byId("rows");
    this.rows.style.setProperty("--row", `${ROW_HEIGHT}px`);
    this.frames = [];
    this.nodes = new Set();
    this.chosen = -1;
    this.marks = new Map();
    this.scroller.addEventListener("scroll", () => this.draw());
    new ResizeObserver(() => requestAnimationFrame(() => this.draw())).observe(this.scroller);
    this.scroller.addEventListener("click", (event) => {
      const row = event.target.closest(".row");
      if (row) choose(this.frames[row.ariaPosInSet - 1], false);
    });
    this.scroller.addEventListener("keydown", (event) => {
      const place = this.placeAfter(event.key);
      if (place === undefined || !this.frames.length) return;
      event.preventDefault();
      choose(this.frames[Math.max(0, Math.min(place, this.frames.length - 1))], true);
    });
  }

  get top() {
    return Math.floor(this.scroller.scrollTop / ROW_HEIGHT);
  }

  placeAfter(key) {
    const page = Math.floor(this.scroller.clientHeight / ROW_HEIGHT);
    const step = { ArrowDown: 1, ArrowUp: -1, PageDown: page, PageUp: -page }[key];
    if (step) return this.chosen < 0 ? this.top : this.chosen + step;
    return { Home: 0, End: this.frames.length - 1 }[key];
  }

  // Other frames take the place of these, and the diagram stays at the same time.
  show(frames) {
    const time = this.scroller.scrollTop ? this.frames[this.top]?.sent : 0;
    this.frames = frames;
    this.nodes = nodesOf(frames);
    byId("sequence").style.setProperty("--digits", milliseconds(frames.at(-1)?.sent ?? 0, 3).length);
    this.rows.style.height = `${frames.length * ROW_HEIGHT}px`;
    const place = frames.findIndex((frame) => frame.sent >= time);
    this.scroller.scrollTop = (place < 0 ? frames.length : place) * ROW_HEIGHT;
  }

  // `marks` has a class for some frames' labels.
  mark(label, marks) {
    this.chosen = this.frames.findIndex((frame) => frame.label === label);
    this.marks = marks;
    this.draw();
    if (this.chosen < 0) return;
    const { scrollTop, clientHeight } = this.scroller;
    const top = this.chosen * ROW_HEIGHT;
    const nearest = Math.max(Math.min(scrollTop, top), top + ROW_HEIGHT - clientHeight);
    const isFar = Math.abs(nearest - scrollTop) > 2 * ROW_HEIGHT;
    this.scroller.scrollTop = isFar ? top - clientHeight / 3 : nearest;
    this.draw();
  }

  draw() {
    const header = byId("lanes");
    const width = this.scroller.clientWidth;
    const gutter = parseFloat(getComputedStyle(header).paddingLeft);
    // Lanes stand still where all fit. Otherwise they are the nodes of the rows in view.
    const isCrowded = this.nodes.size * NAMED_LANE_WIDTH > width - gutter;
    header.classList.toggle("crowded", isCrowded);
    header.style.width = `${width}px`;
    const first = this.top;
    const inView = this.frames.slice(first, first + Math.ceil(this.scroller.clientHeight / ROW_HEIGHT) + 1);
    const lanes = inTiers(isCrowded ? nodesOf(inView) : this.nodes);
    header.replaceChildren(...lanes.map((node) => element("span", {}, node)));
    this.rows.style.setProperty("--lanes", lanes.length);
    this.rows.replaceChildren(...inView.map((frame, at) => this.row(frame, first + at, lanes)));
    if (byId(`row-${this.chosen}`)) this.scroller.setAttribute("aria-activedescendant", `row-${this.chosen}`);
    else this.scroller.removeAttribute("aria-activedescendant");
  }

  row(frame, place, lanes) {
    const [from, to] = endsOf(frame).map((node) => (100 * (lanes.indexOf(node) + 0.5)) / lanes.length);
    const fields = (this.fields[frame.fields] ?? []).map(([name, value]) => `${name}=${gist(value)}`);
    const words = [routeOf(frame), frame.loss && `(${frame.loss})`, ...fields.slice(0, 3)].filter(Boolean);
    const track = element(
      "div",
      { className: "track" },
      element("div", { className: "indent" }),
      element("div", { className: "caption" }, element("b", {}, titleOf(frame)), " ", element("span", {}, words.join(" "))),
      element("div", { className: `arrow ${frame.link ?? ""} ${to < from ? "back" : ""} ${frame.loss ? "lost" : ""}` }),
    );
    track.style.setProperty("--left", `${Math.min(from, to)}%`);
    track.style.setProperty("--width", `${Math.abs(to - from)}%`);
    const time = element("div", { className: "time" }, milliseconds(frame.sent, 3));
    const row = element("div", { id: `row-${place}`, className: `row ${this.marks.get(frame.label) ?? ""}` }, time, track);
    row.style.top = `${place * ROW_HEIGHT}px`;
    return Object.assign(row, {
      role: "option",
      ariaSelected: place === this.chosen,
      ariaPosInSet: place + 1,
      ariaSetSize: this.frames.length,
    });
  }
}

function gist(value) {
  if (typeof value !== "string") return `[${counted(value.total, "row")}]`;
  return value.length > 18 ? `${value.slice(0, 16)}..` : value;
}

