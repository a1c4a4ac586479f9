// Plotly's charts, in the page's colours.

const touch = matchMedia("(pointer: coarse)");
const resizer = new ResizeObserver((entries) => {
  for (const { target } of entries) {
    if (target.data && target.clientWidth) Plotly.Plots.resize(target);
  }
});

async function loadPlotly(source) {
  if (window.Plotly) return;
  const script = await source.plotly();
  if (!window.Plotly) document.head.append(element("script", {}, script));
  if (!window.Plotly) throw new Refusal(0, "Plotly did not start; reload the page");
}

/** A variable of the style sheet, as in "ink" or, with an opacity, "ink/0.5". */
function colour(name, theme = document.documentElement) {
  const [variable, opacity = 1] = name.split("/");
  const hex = getComputedStyle(theme).getPropertyValue(`--${variable}`).trim();
  const channels = [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));
  return `rgba(${channels},${opacity})`;
}

function painted(figure, theme) {
  return JSON.parse(JSON.stringify(figure), (key, value) => {
    if (key === "colorscale") return value.map(([at, name]) => [at, colour(name, theme)]);
    return key.endsWith("color") ? colour(value, theme) : value;
  });
}

/** What Plotly takes, in the colours and the font that hold at the element `theme`. */
function figureOf({ data, layout }, theme) {
  const axis = { gridcolor: "rule", linecolor: "rule", zeroline: false, automargin: true, ticklabeloverflow: "allow" };
  return painted({
    data,
    layout: {
      height: 300,
      hovermode: "closest",
      margin: { l: 10, r: 10, t: 10, b: 10 },
      font: { color: "muted", family: getComputedStyle(theme).fontFamily, size: 12 },
      paper_bgcolor: "card",
      plot_bgcolor: "card",
      hoverlabel: { bgcolor: "card", bordercolor: "muted", font: { color: "ink" }, namelength: -1 },
      legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", traceorder: "normal" },
      modebar: { bgcolor: "card/0", color: "muted/0.6", activecolor: "ink" },
      dragmode: touch.matches ? false : "zoom", // a finger scrolls the page
      ...layout,
      xaxis: { ...axis, showgrid: false, showline: true, ticks: "outside", tickcolor: "rule", ...layout.xaxis },
      yaxis: { ...axis, ticklabelstandoff: 4, ...layout.yaxis },
      ...(layout.yaxis2 && { yaxis2: { ...axis, zeroline: true, zerolinecolor: "muted", ...layout.yaxis2 } }),
    },
  }, theme);
}

/** The reader's zoom, and any lines hidden, last for as long as `revision` does. */
function drawChart(node, chart, revision) {
  const figure = figureOf(chart, node);
  figure.layout.uirevision = revision;
  node.style.height = `${figure.layout.height}px`;
  resizer.observe(node);
  return Plotly.react(node, figure.data, { ...figure.layout, height: undefined, autosize: true }, {
    displaylogo: false,
    displayModeBar: touch.matches ? false : "hover",
    modeBarButtons: [["resetScale2d"]],
    showTips: false,
  });
}

function dropChart(node) {
  resizer.unobserve(node);
  Plotly.purge(node);
}
