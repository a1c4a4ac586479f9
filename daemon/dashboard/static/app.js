// The address after "#" says what is shown. While the page is in view, it keeps asking for news.

const STREAM_VIEWS = ["forecast", "weights", "scores", "calibration", "diagnostics"];
const OVERVIEWS = ["streams", "leaderboard"];
const LABELS = { span: "Periods shown", period: "Period in detail" };
const PAUSE = 1000; // milliseconds, at least
const REST = 5; // times as long as the last answer took, so that a page is a small load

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
  update(holder, keys, () => keys.map((key) => element("label", {}, LABELS[key] ?? capital(key),
    element("select", { name: key, onchange: ({ target }) => go({ [key]: target.value }) }))));
  choices.forEach(({ options, labels = {}, value }, n) => {
    const select = holder.children[n].lastChild;
    if (CSS.supports("selector(:open)") && select.matches(":open")) return;
    const label = (option) => (Object.hasOwn(labels, option) ? labels[option] : option);
    update(select, [options, labels], () => options.map((option) => new Option(label(option), option)));
    select.value = value;
  });
}

function drawPage({ choices = [], troubles = [], tiles = [], cards }, route) {
  drawChoices(choices);
  update(byId("troubles"), troubles, () => troubles.map((why) => element("p", { className: "alert" }, why)));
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
  let tag = null;
  do {
    let pause = 3 * PAUSE;
    try {
      const started = performance.now();
      const answer = await source.page(route, tag, signal);
      pause = Math.max(PAUSE, REST * (performance.now() - started));
      if (answer.page?.cards.some((card) => card.chart)) await loadPlotly(source);
      if (signal.aborted) return;
      if (answer.page) {
        drawHeading(answer.page);
        await drawPage(answer.page, route);
      }
      if (signal.aborted) return;
      tag = answer.tag;
      setStatus(source.live ? "Live" : "Report");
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
