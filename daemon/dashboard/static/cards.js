// Cards, tiles and tables. Text only ever enters the page as a text node.

const HEALTH_SIGNS = { ok: "✓", failed: "✕" };
const fixed = (digits) => ({ minimumFractionDigits: digits, maximumFractionDigits: digits });
const NUMBER_FORMS = {
  count: () => ({}),
  ratio: (value) => (Math.abs(value) < 1e6 ? fixed(3) : { notation: "scientific" }),
  change: (value) => ({ ...NUMBER_FORMS.number(value), signDisplay: "exceptZero" }),
  percent: () => ({ style: "percent" }),
  number: (value) => {
    const size = Math.abs(value);
    if (size >= 1e9 || (size && size < 1e-4)) return { notation: "scientific" };
    return size >= 1000 ? fixed(0) : { minimumSignificantDigits: 4, maximumSignificantDigits: 4 };
  },
};

function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

/** Rebuilds a node only if its data have changed, so that a selection or the focus survives. */
function update(node, data, build) {
  const text = JSON.stringify(data);
  if (node.shown !== text) node.replaceChildren(...build(data));
  node.shown = text;
}

function badge(health) {
  const kind = Object.hasOwn(HEALTH_SIGNS, health) ? health : "troubled";
  return element("span", { className: `badge ${kind}` }, `${HEALTH_SIGNS[kind] ?? "!"} ${health}`);
}

function tile({ label, value, detail }) {
  const parts = [element("span", {}, label), element("strong", {}, value), element("span", {}, detail)];
  return element("div", { className: "card tile" }, ...parts);
}

const streamAddress = (stream) => `#${new URLSearchParams({ stream })}`;

function cell(value, form) {
  if (value === null) return "–";
  if (form === "link") return element("a", { href: streamAddress(value) }, value);
  if (form === "health") return badge(value);
  return form in NUMBER_FORMS ? value.toLocaleString("en", NUMBER_FORMS[form](value)) : `${value}`;
}

/** A table that comes a page at a time keeps the daemon's order. Any other sorts by its heads. */
function drawTable(node, table) {
  const { columns, page, pages } = table;
  const [by, direction] = node.order ?? [];
  const rows = [...table.rows];
  if (direction) {
    rows.sort(({ cells: { [by]: a } }, { cells: { [by]: b } }) =>
      a === null || b === null ? (a === null) - (b === null) : direction * ((a > b) - (a < b)));
  }
  const kind = ({ form }) => (form in NUMBER_FORMS ? "figure" : form);
  const head = (column, n) => {
    const onclick = () => {
      node.order = [n, by === n ? -direction : 1];
      drawTable(node, table);
      node.querySelectorAll("th button")[n].focus();
    };
    const ariaSort = by === n ? (direction > 0 ? "ascending" : "descending") : null;
    const label = pages ? column.label : element("button", { onclick }, column.label);
    return element("th", { className: kind(column), title: column.help, scope: "col", ariaSort }, label);
  };
  const row = ({ cells, strong }) =>
    element("tr", { className: strong ? "strong" : "" }, ...columns.map((column, n) =>
      element("td", { className: kind(column) }, cell(cells[n], column.form))));
  if (!node.firstChild) {
    node.append(element("div", { className: "scroller", tabIndex: 0 }), element("div", { className: "pager" }));
  }
  const heads = element("thead", {}, element("tr", {}, ...columns.map(head)));
  node.firstChild.replaceChildren(element("table", {}, heads, element("tbody", {}, ...rows.map(row))));
  const turn = (label, to) =>
    element("button", { disabled: to < 1 || to > pages, onclick: () => go({ page: to }) }, label);
  update(node.lastChild, [page, pages], () =>
    pages > 1 ? [turn("Previous", page - 1), `Page ${page} of ${pages}`, turn("Next", page + 1)] : []);
}

/** A card that is there already is drawn in place, and only if it has changed. */
async function drawCards(holder, cards, revision) {
  const keyOf = (card) => card.key ?? card.title;
  const kept = new Map([...holder.children].map((node) => [node.key, node]));
  const nodes = cards.map((card) => kept.get(keyOf(card)) ?? element("section", { key: keyOf(card) },
    element("div", { className: "saving" }), element("h2"), element("p", { className: "note" }), element("div")));
  for (const node of kept.values()) {
    if (nodes.includes(node)) continue;
    if (node.lastChild.data) dropChart(node.lastChild);
    node.remove();
  }
  nodes.forEach((node, n) => {
    node.className = cards[n].half ? "card half" : "card";
    if (holder.children[n] !== node) holder.insertBefore(node, holder.children[n] ?? null);
  });
  await Promise.all(cards.map((card, n) => {
    const [saving, title, note, body] = nodes[n].children;
    const text = JSON.stringify([card, revision, colour("ink")]);
    if (body.shown === text) return null;
    body.shown = text;
    title.textContent = card.title;
    note.textContent = card.note;
    saving.card = card;
    update(saving, formatsOf(card), (formats) => formats.map((format) => element("button",
      { title: `Save as ${format}`, onclick: () => save(saving.card, format) }, format)));
    if (card.busy) return body.replaceChildren(element("progress"));
    if (card.table) return drawTable(body, card.table);
    if (card.chart) {
      Object.assign(body, { role: "img", ariaLabel: `${card.title}. ${card.note}` });
      return drawChart(body, card.chart, revision);
    }
    const address = new URL(".", location).href.slice(0, -1);
    return body.replaceChildren(card.code && element("pre", {}, card.code.replaceAll("{url}", address)));
  }));
}
