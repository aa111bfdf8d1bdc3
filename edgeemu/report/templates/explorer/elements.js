// Elements and words that every part of the page uses. Text is only ever appended as text.
const MOST_LISTED = 200;

const byId = (id) => document.getElementById(id);

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.filter((child) => child || child === 0));
  return made;
}

const quiet = (...children) => element("p", { className: "quiet" }, ...children);
const button = (className, text, onclick) => element("button", { type: "button", className, onclick }, text);
const whole = (count) => count.toLocaleString("en-US");
const counted = (count, one, many = `${one}s`) => `${whole(count)} ${count === 1 ? one : many}`;
const milliseconds = (nanoseconds, digits = 6) => (nanoseconds / 1e6).toFixed(digits);

function table(columns, rows) {
  const line = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
  return element("table", {}, line("th", columns), ...rows.map((cells) => line("td", cells)));
}

function terms(pairs) {
  const known = pairs.filter(([, value]) => value !== undefined);
  return element("dl", {}, ...known.flatMap(([name, value]) => [element("dt", {}, name), element("dd", {}, value)]));
}

// A long list grows on demand, so that a broadcast with thousands of effects opens at once.
function list(items, show, from = 0) {
  const made = element("ol", {}, ...items.slice(from, from + MOST_LISTED).map((item) => element("li", {}, show(item))));
  const rest = items.length - from - MOST_LISTED;
  if (rest > 0) {
    const more = element("li", {}, button("jump", `Show more of the other ${whole(rest)}`, () => {
      const next = [...list(items, show, from + MOST_LISTED).children];
      more.replaceWith(...next);
      next[0].querySelector("button")?.focus();
    }));
    made.append(more);
  }
  return made;
}

// An adversary that sees only sizes knows no ends, so its frames run between two nameless lanes.
const NAMELESS = { up: ["below", "above"], down: ["above", "below"], across: ["below", "beside"] };
const endsOf = (frame) => (frame.sender ? [frame.sender, frame.receiver] : NAMELESS[frame.direction]);
const titleOf = (frame) => frame.type ?? `${whole(frame.length)} B`;
const routeOf = (frame) => (frame.sender ? `${frame.sender} → ${frame.receiver}` : frame.direction);

