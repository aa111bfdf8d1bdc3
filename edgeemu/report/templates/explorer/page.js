// The page's state is the fragment of its address, and everything shown follows from that state.
const NO_FILTERS = { node: "", type: "", stage: "", since: "", until: "", request: "", family: "" };
const START = { as: "", ...NO_FILTERS, find: "", guess: "", frame: "" };
const GROUPS = { cell: "cells", user: "users" };
const listedIn = (text) => text.split(/[\s,]+/).filter(Boolean);

class Page {
  constructor(contents) {
    this.contents = contents;
    this.all = contents.trace ?? contents.views[0].frames;
    this.causes = new Causes(contents.trace ?? []);
    this.diagram = new Diagram(contents.fields, (frame, isPassing) => this.go({ frame: frame.label }, isPassing ? null : "pushState"));
    this.state = {};
    this.addSwitch();
    this.addFilters();
    byId("frames").addEventListener("keyup", () => this.save("replaceState"));
    byId("frames").addEventListener("keydown", (event) => event.key === "Enter" && byId("details").focus());
    byId("find").addEventListener("input", (event) => this.go({ find: event.target.value }, "replaceState"));
    addEventListener("hashchange", () => this.load());
    this.load();
  }

  addSwitch() {
    if (!this.contents.trace || !this.contents.views.length) return;
    const choices = [["", "the trace"], ...this.contents.views.map(({ name }) => [name, `as seen by ${name}`])];
    for (const [value, text] of choices) {
      const onchange = () => this.go({ as: value, guess: "", find: "" });
      byId("switch").append(element("label", {}, element("input", { type: "radio", name: "as", value, onchange }), text));
    }
  }

  addFilters() {
    const form = byId("filters");
    const option = (value) => element("option", { value }, value || "all");
    for (const key of ["type", "stage"]) {
      form.elements[key].append(...["", ...new Set(this.all.map((frame) => frame[key]).filter(Boolean))].map(option));
    }
    for (const [name, key] of [["node", "sender"], ["type", "type"], ["request", "request"]]) {
      form.elements[name].parentElement.hidden = !this.all.some((frame) => key in frame);
    }
    byId("nodes").append(...inTiers(nodesOf(this.all)).slice(0, 2000).map(option));
    form.addEventListener("input", ({ target }) => this.go({ [target.name]: target.value }, "replaceState"));
    form.addEventListener("submit", (event) => event.preventDefault());
    byId("clear").addEventListener("click", () => this.go(NO_FILTERS));
  }

  load() {
    const given = new URLSearchParams(location.hash.slice(1));
    this.go(Object.fromEntries(Object.keys(START).map((key) => [key, given.get(key) ?? ""])), null);
  }

  save(method) {
    const fragment = new URLSearchParams(Object.entries(this.state).filter(([, value]) => value));
    const hash = `#${String(fragment).replaceAll("%3A", ":")}`;
    if (hash !== (location.hash || "#")) history[method](null, "", hash);
  }

  // Changes the state, and draws again what depends on the keys that changed.
  go(changes, method = "pushState") {
    const before = this.state;
    const state = (this.state = { ...before, ...changes });
    const changed = (...keys) => keys.some((key) => state[key] !== before[key]);
    const focused = document.activeElement;
    const { trace, views } = this.contents;
    this.view = trace ? views.find(({ name }) => name === state.as) : views[0];
    this.guess = this.view?.guesses?.find(({ row }) => String(row) === state.guess);
    const frames = this.view?.frames ?? trace;
    const isRefiltered = changed("as", ...Object.keys(NO_FILTERS));
    if (isRefiltered) this.filter(frames);
    if (isRefiltered || changed("find")) showAdversary(this);
    if (isRefiltered || changed("find", "guess")) showGuess(this);
    const frame = frames.find(({ label }) => label === state.frame);
    this.diagram.mark(state.frame, this.marks());
    showDetails(frame, this);
    this.showControls();
    if (!focused.isConnected) byId("details").focus({ preventScroll: true });
    if (method) this.save(method);
  }

  // Filters test the trace where the page has it, so that every view shows the same stretch.
  filter(frames) {
    const { node, type, stage, request, family } = this.state;
    const nodes = listedIn(node);
    const groups = nodes.map((each) => GROUPS[each.split("-")[0]]).filter(Boolean);
    const kin = family && new Set(this.causes.family(family));
    const passes = (frame) =>
      (!nodes.length || nodes.includes(frame.sender) || nodes.includes(frame.receiver) || groups.includes(frame.receiver)) &&
      (!type || frame.type === type) &&
      (!stage || frame.stage === stage) &&
      (!request || frame.request === Number(request)) &&
      (!kin || kin.has(frame)) &&
      this.isInTime(frame.sent);
    this.passing = new Set(this.all.filter(passes).map(({ label }) => label));
    const shown = frames.filter(({ label }) => this.passing.has(label));
    this.diagram.show(shown);
    const kinship = family ? `: the causes and effects of ${family}` : "";
    byId("count").textContent = `${whole(shown.length)} of ${counted(frames.length, "frame")}${kinship}. Times are in ms.`;
  }

  isInTime(time) {
    const { since, until } = this.state;
    return (!since || time >= Math.round(since * 1e6)) && (!until || time < Math.round(until * 1e6));
  }

  keepsGuess(guess) {
    if (this.passing.size === this.all.length) return true;
    if (guess.frames?.length) return guess.frames.some((label) => this.passing.has(label));
    const { node, request } = this.state;
    if (guess.node && listedIn(node).length && !listedIn(node).includes(guess.node)) return false;
    return (!request || guess.request === Number(request)) && (!("time" in guess) || this.isInTime(guess.time));
  }

  marks() {
    if (this.view) return new Map((this.guess?.frames ?? []).map((label) => [label, "evidence"]));
    return new Map(this.causes.family(this.state.frame).map(({ label }) => [label, "related"]));
  }

  showControls() {
    const inputs = [...byId("filters").elements].filter(({ name }) => name).map((input) => [input, input.name]);
    for (const [input, key] of [...inputs, [byId("find"), "find"]]) {
      if (input.value !== this.state[key]) input.value = this.state[key];
    }
    for (const radio of byId("switch").querySelectorAll("input")) radio.checked = radio.value === (this.view?.name ?? "");
  }

  // A frame that the filters hide is reached by clearing them.
  jumpTo(label) {
    this.go({ ...(this.passing.has(label) ? {} : NO_FILTERS), frame: label });
  }

  chooseGuess(guess) {
    this.go({ guess: String(guess.row), frame: guess.frames?.find((label) => this.passing.has(label)) ?? "" });
  }
}

const packed = Uint8Array.from(atob(byId("contents").textContent), (letter) => letter.charCodeAt(0));
const unpacked = new Blob([packed]).stream().pipeThrough(new DecompressionStream("gzip"));
new Page(await new Response(unpacked).json());
