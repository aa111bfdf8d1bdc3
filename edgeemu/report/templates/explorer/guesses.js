// The panel on an adversary: what it saw and knew, and its guesses beside the truth.
const GUESS_COLUMNS = ["question", "node", "request", "guess", "truth", "right", "score"];

function guessCell(guess, key) {
  const value = guess[key];
  if (value === undefined) return "–";
  if (key === "right") return value ? "right" : "wrong";
  return key === "score" && typeof value === "number" ? String(Number(value.toPrecision(4))) : String(value);
}

function showAdversary(page) {
  const { view } = page;
  const panel = byId("adversary");
  panel.hidden = !view;
  if (!view) return;
  panel.querySelector("h2").textContent = view.name;
  byId("saw").textContent = view.saw;
  byId("granted").textContent = view.granted;
  byId("guessing").hidden = !view.guesses;
  if (view.guesses) listGuesses(page);
}

// A guess is listed if it has every word that was typed, and went by a frame that passes the filters.
function listGuesses(page) {
  const { guesses, allGuesses } = page.view;
  const columns = GUESS_COLUMNS.filter((key) => guesses.some((guess) => key in guess));
  const words = page.state.find.toLowerCase().split(/\s+/).filter(Boolean);
  const hasWords = (guess) => {
    const text = ` ${columns.map((key) => guessCell(guess, key)).join(" ").toLowerCase()} `;
    return words.every((word) => text.includes(` ${word} `));
  };
  const found = guesses.filter((guess) => page.keepsGuess(guess) && (!words.length || hasWords(guess)));
  const rows = found.slice(0, MOST_LISTED).map((guess) => {
    const choose = button("jump", guess.question, () => page.chooseGuess(guess));
    choose.dataset.row = guess.row;
    return [choose, ...columns.slice(1).map((key) => guessCell(guess, key))];
  });
  byId("guesses").replaceChildren(rows.length ? table(columns, rows) : "");
  let count = allGuesses ? `${whole(found.length)} of ${counted(allGuesses, "guess", "guesses")}.` : "It has no saved guesses.";
  if (found.length > rows.length) count += ` The first ${rows.length} are listed: type words, or filter the frames.`;
  if (guesses.length < allGuesses) count += ` This page holds ${whole(guesses.length)}, and trace --guesses lists all.`;
  byId("guess-count").textContent = count;
}

function showGuess(page) {
  const { guess } = page;
  for (const each of byId("guesses").querySelectorAll("button")) each.ariaCurrent = each.dataset.row === page.state.guess;
  if (!guess) {
    byId("guess").replaceChildren();
    return;
  }
  const seen = new Map(page.view.frames.map((frame) => [frame.label, frame]));
  const link = (label) => (seen.has(label) ? frameLink(seen.get(label), page) : quiet(`${label} is not on this page.`));
  const figures = GUESS_COLUMNS.slice(1).filter((key) => key in guess).map((key) => [key, guessCell(guess, key)]);
  if ("time" in guess) figures.push(["time", `${milliseconds(guess.time)} ms`]);
  byId("guess").replaceChildren(
    element("h3", {}, guess.question),
    element("p", { id: "reason" }, guess.reason),
    terms(figures),
    guess.frames?.length ? part("evidence", `It went by ${counted(guess.frames.length, "frame")}`, list(guess.frames, link)) : "",
  );
}

