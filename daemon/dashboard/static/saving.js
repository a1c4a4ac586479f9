// Saving a chart as a picture, always on white and with its title, or its numbers as a table.

const PICTURE = { width: 960, height: 540, heading: 125 }; // pixels; a PNG has twice as many
const NOTE_WIDTH = 140; // letters in a line

const formatsOf = (card) => (card.chart ? ["SVG", "PNG", ...(card.csv ? ["CSV"] : [])] : []);
const asText = (text) => text.replace(/[&<>%$]/g, (sign) => `&#${sign.charCodeAt(0)};`);

async function save(card, format) {
  const variable = document.querySelector("select[name=variable]")?.value;
  const subject = [currentRoute().get("stream"), variable].filter(Boolean).join(", ");
  const file = format === "CSV" ? new Blob([card.csv], { type: "text/csv" }) : await picture(card, subject, format);
  const name = `${subject} ${card.title}`.replace(/[^\p{L}\p{N}]+/gu, "-").replace(/^-|-$/g, "").slice(0, 120);
  const href = URL.createObjectURL(file);
  element("a", { href, download: `${name}.${format.toLowerCase()}` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

async function picture(card, subject, format) {
  const { data, layout } = figureOf(card.chart, byId("paper"));
  const height = Math.max(PICTURE.height, layout.height + PICTURE.heading);
  const lines = card.note.match(new RegExp(`\\S.{0,${NOTE_WIDTH}}(?=\\s|$)|\\S+`, "g")) ?? [];
  const title = {
    text: asText(`${subject}: ${card.title}`),
    subtitle: { text: lines.map(asText).join("<br>"), font: { size: 12 } },
    font: { size: 18, color: colour("ink", byId("paper")) },
    x: 0.02, y: 1 - 30 / height,
  };
  const margin = { l: 50, r: 30, t: PICTURE.heading + 16 * Math.max(lines.length - 1, 0), b: 40 };
  const font = { ...layout.font, family: "Helvetica, Arial, sans-serif", size: 13 };
  const options = { format: format.toLowerCase(), width: PICTURE.width, height, imageDataOnly: true };
  const figure = { data, layout: { ...layout, title, margin, font } };
  if (format === "SVG") return new Blob([await Plotly.toImage(figure, options)], { type: "image/svg+xml" });
  return new Blob([bytesOf(await Plotly.toImage(figure, { ...options, scale: 2 }))], { type: "image/png" });
}
