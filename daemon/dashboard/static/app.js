// The address after "#" says what is shown. While the page is in view, it keeps asking for news.

const STREAM_VIEWS = ["forecast", "paths", "weights", "scores", "calibration", "leads", "diagnostics"];
const OVERVIEWS = ["streams", "leaderboard"];
const LABELS = { span: "Periods shown", period: "Period in detail", over: "Periods", running: "Periods running" };
const PAUSE = 1000; // milliseconds, at least
const REST = 5; // times as long as answers take, so that a page is a small load
const STALL = 5000; // milliseconds without an answer, after which the page says so
const STALLED = "The daemon is slow to answer, so what is shown may be old.";
const SHOWN_TROUBLES = 4; // the rest are folded

const byId = (id) => document.getElementById(id);
const contents = JSON.parse(byId("contents").textContent);
const source = contents.report ? new Report(contents.report) : new Daemon();
const main = document.querySelector("main");
let visit = new AbortController();

const currentRoute = () => new URLSearchParams(location.hash.slice(1));
const viewsOf = (route) => (route.has("stream") ? STREAM_VIEWS : OVERVIEWS);
const viewOf = (route) => viewsOf(route).find((view) => view === route.get("view")) ?? viewsOf(route)[0];
const capital = (word) => word[0].toUpperCase() + word.slice(1);

function addressWith(changes) {
  const route = currentRoute();
  for (const [key, value] of Object.entries(changes)) {
    if (value === "") route.delete(key);
    else route.set(key, value);
  }
  return `#${route}`;
}

function go(changes) {
  location.hash = addressWith(changes);
}

function drawFrame(route) {
  const [stream, view] = [route.get("stream"), viewOf(route)];
  const place = JSON.stringify([stream, view]);
  if (main.place !== place) {
    if (main.stream !== stream) drawHeading({});
    drawPage({ cards: [] }, route);
    scrollTo(0, 0);
  }
  Object.assign(main, { place, stream });
  byId("title").textContent = stream ?? "All streams";
  document.title = `${stream === null ? "" : `${stream} · `}${capital(view)} · densecast`;
  byId("tabs").replaceChildren(...viewsOf(route).map((each) => element("a",
    { href: addressWith({ view: each }), ariaCurrent: each === view ? "page" : null }, capital(each))));
  byId("home").textContent = stream === null ? "densecast" : "← All streams";
  if (stream === null) main.overview = `#${route}`;
  byId("home").href = (stream !== null && main.overview) || "#";
  byId("filters").hidden = stream !== null || (!source.live && view !== "streams");
  byId("only").hidden = view !== "streams" || !source.live;
  byId("troubled").checked = route.get("health") === "troubled";
  if (document.activeElement !== byId("search")) byId("search").value = route.get("search") ?? "";
}

function drawHeading({ health = null, facts = "" }) {
  update(byId("health"), health, () => (health ? [badge(health)] : []));
  byId("facts").textContent = facts;
}

function drawChoices(choices) {
  const holder = byId("choices");
  const keys = choices.map(({ key }) => key);
  update(holder, keys, () => choices.map(({ key, options, hint }) => element("label", {}, LABELS[key] ?? capital(key),
    element(options ? "select" : "input",
      { name: key, placeholder: hint, onchange: ({ target }) => go({ [key]: target.value }) }))));
  choices.forEach(({ options, labels = {}, value }, n) => {
    const select = holder.children[n].lastChild;
    if (!options) {
      if (document.activeElement !== select) select.value = value;
      return;
    }
    if (CSS.supports("selector(:open)") && select.matches(":open")) return;
    const label = (option) => (Object.hasOwn(labels, option) ? labels[option] : option);
    update(select, [options, labels], () => options.map((option) => new Option(label(option), option)));
    select.value = value;
  });
}

function drawTroubles({ count, listed, unlisted }) {
  if (!listed.length) return [];
  const items = listed.map(({ kind, text, stream }) => element("li", { className: kind },
    kind === "note" ? "Note on " : "", text, " ",
    stream === null || main.stream !== null ? "" : element("a", { href: streamAddress(stream) }, "Open")));
  const box = element("div", { className: count ? "alert" : "alert quiet" },
    count ? element("strong", {}, `${count.toLocaleString("en")} in trouble`) : "",
    element("ul", {}, ...items.splice(0, SHOWN_TROUBLES)));
  if (items.length) {
    box.append(element("details", {}, element("summary", {}, `${items.length + unlisted} more`),
      element("ul", {}, ...items, unlisted ? element("li", {}, `and ${unlisted} that are not listed`) : "")));
  }
  return [box];
}

function drawPage({ choices = [], troubles = { listed: [] }, tiles = [], cards }, route) {
  drawChoices(choices);
  update(byId("troubles"), troubles, drawTroubles);
  update(byId("tiles"), tiles, () => tiles.map(tile));
  return drawCards(byId("cards"), cards, `#${route}`);
}

function setStatus(state, error = "") {
  Object.assign(byId("status"), { className: state.toLowerCase(), textContent: state });
  Object.assign(byId("error"), { hidden: !error, textContent: error });
  main.ariaBusy = state === "Loading";
}

function explain(error) {
  if (error instanceof Refusal) return ["Error", `${capital(error.message)}.`];
  if (!source.live || !/fetch|network|load failed/i.test(error.message)) return ["Error", `${error}`];
  return ["Offline", "The daemon does not answer, so what is shown may be old. Trying again."];
}

function askForToken(refusal = "") {
  source.token = null;
  setStatus("Locked");
  [main.hidden, byId("lock").hidden] = [true, false];
  byId("refusal").textContent = refusal;
  byId("token").focus();
}

async function show() {
  visit.abort();
  const { signal } = (visit = new AbortController());
  if (contents.locked && !source.token) return askForToken();
  const route = currentRoute();
  if (route.has("view")) route.set("view", viewOf(route));
  [main.hidden, byId("lock").hidden] = [false, true];
  drawFrame(route);
  setStatus("Loading");
  let [tag, took] = [null, 0];
  do {
    let pause = 3 * PAUSE;
    const watch = setTimeout(() => source.live && !signal.aborted && setStatus("Stalled", STALLED), STALL);
    try {
      const [started, before] = [performance.now(), took];
      const answer = await source.page(route, tag, signal).finally(() => clearTimeout(watch));
      took = performance.now() - started;
      // One slow answer is a stall, and says nothing of what the next will cost.
      pause = Math.max(PAUSE, REST * Math.min(took, before, STALL));
      if (answer.page?.cards.some((card) => card.chart)) await loadPlotly(source);
      if (signal.aborted) return;
      if (answer.page) {
        drawHeading(answer.page);
        await drawPage(answer.page, route);
      }
      if (signal.aborted) return;
      tag = answer.tag;
      if (answer.page?.cards[0]?.busy) setStatus("Learning");
      else setStatus(source.live ? "Live" : "Report");
    } catch (error) {
      if (signal.aborted) return;
      if (error.status === 401) return askForToken(source.token ? "That token was refused." : "");
      if (error.status === 403) return askForToken(`${capital(error.message)}.`);
      setStatus(...explain(error));
    }
    do await new Promise((resolve) => setTimeout(resolve, pause));
    while (document.hidden && !signal.aborted);
  } while (source.live && !signal.aborted);
}

byId("lock").onsubmit = (event) => {
  event.preventDefault();
  source.token = byId("token").value.trim();
  byId("token").value = "";
  show();
};
byId("search").oninput = ({ target }) => {
  clearTimeout(target.timer);
  target.timer = setTimeout(() => location.replace(addressWith({ search: target.value, page: "" })), 200);
};
byId("troubled").onchange = ({ target }) => go({ health: target.checked ? "troubled" : "", page: "" });
addEventListener("hashchange", show);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", show);
show();
