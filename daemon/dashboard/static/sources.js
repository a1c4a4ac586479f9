// Where pages come from: a daemon, or the file itself. Each source has `page` and `plotly`.

class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

class Daemon {
  live = true;
  #token = null;

  // A browser that blocks storage throws, and the token then lasts until the page is reloaded.
  get token() {
    try {
      return this.#token ?? sessionStorage.getItem("densecast-token");
    } catch {
      return null;
    }
  }

  set token(token) {
    this.#token = token;
    try {
      if (token) sessionStorage.setItem("densecast-token", token);
      else sessionStorage.removeItem("densecast-token");
    } catch {}
  }

  /** Resolves to no page if the one with that tag still stands. */
  async page(route, tag, signal) {
    const path = route.has("stream") ? "stream" : viewOf(route);
    const headers = tag ? { "If-None-Match": tag } : {};
    const response = await this.#get(`${path}?${route}`, { headers, signal, cache: "no-store" });
    const text = await response.text();
    return { page: text ? JSON.parse(text) : null, tag: response.headers.get("ETag") };
  }

  async plotly() {
    return (await this.#get("plotly.js", { headers: {} })).text();
  }

  async #get(path, options) {
    if (this.token) {
      const bytes = new TextEncoder().encode(this.token); // a header holds bytes
      options.headers.Authorization = `Bearer ${String.fromCharCode(...bytes)}`;
    }
    const response = await fetch(`v1/dashboard/${path}`, options);
    if (response.ok || response.status === 304) return response;
    const { detail } = await response.json().catch(() => ({}));
    throw new Refusal(response.status, detail ?? `the daemon answered ${response.status}`);
  }
}

class Report {
  live = false;

  constructor(contents) {
    this.contents = contents;
    this.streams = new Map(contents.streams);
  }

  async page(route) {
    if (!route.has("stream")) {
      const page = JSON.parse(await unpack(this.contents.pages))[viewOf(route)];
      if (viewOf(route) === "streams") narrow(page, route.get("search") ?? "");
      return { page };
    }
    const packed = this.streams.get(route.get("stream"));
    if (!packed) throw new Refusal(404, "this report does not chart that stream");
    const fit = ({ choices }) => choices.filter((c) => route.get(c.key) === `${c.value}`).length;
    const pages = JSON.parse(await unpack(packed))[viewOf(route)];
    return { page: pages.reduce((best, page) => (fit(page) > fit(best) ? page : best)) };
  }

  plotly() {
    return unpack(this.contents.plotly);
  }
}

/** Keeps the streams that a daemon would find: by the words of a name or place, or by a pattern. */
function narrow({ cards }, search) {
  const { table } = cards[0];
  const named = table.columns[1].label === "Place" ? 2 : 1;
  const words = search.toLowerCase().split(/\s+/);
  const signs = { "*": ".*", "?": "." };
  const pattern = new RegExp(`^${search.replace(/[*?\\^$.+()[\]{}|]/g, (sign) => signs[sign] ?? `\\${sign}`)}$`, "s");
  table.rows = table.rows.filter(({ cells }) => (search.includes("*") && pattern.test(cells[0]))
    || words.every((word) => cells.slice(0, named).join(" ").toLowerCase().includes(word)));
  if (!table.rows.length) cards[0] = { title: "No stream matches", note: "Try fewer words, or a pattern such as us/*.", code: "" };
}

const bytesOf = (base64) => Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0));

function unpack(packed) {
  const stream = new Blob([bytesOf(packed)]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Response(stream).text();
}
