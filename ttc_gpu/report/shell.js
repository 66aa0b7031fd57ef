// What every page shares. It draws `run`, which shell.py defines.
const byId = (id) => document.getElementById(id);
const add = (parent, tag, text = "") =>
  parent.appendChild(Object.assign(document.createElement(tag), { textContent: text }));
// Plotly reads a few tags in its labels.
const label = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
const shown = (value) => (typeof value === "number" ? String(+value.toPrecision(6)) : String(value ?? ""));
const options = { responsive: true, displaylogo: false, modeBarButtonsToRemove: ["sendChartToCloud"] };
const layout = (x, y, more) => ({
  xaxis: { title: { text: label(x) } },
  yaxis: { title: { text: label(y) } },
  margin: { t: 25, r: 10 },
  colorway: run.colours.series,
  ...more,
});

function fill(id, { columns, data }) {
  const table = byId(id);
  table.replaceChildren();
  const figures = columns.map((_, at) => data.length && data.every((row) => /^-?[\d,.]*$/.test(shown(row[at]))));
  for (const [tag, rows] of [["th", columns.length ? [columns] : []], ["td", data]]) {
    for (const row of rows) {
      const line = add(table, "tr");
      row.forEach((cell, at) => add(line, tag, shown(cell)).classList.toggle("figure", Boolean(figures[at])));
    }
  }
}

const say = (id, lines) => lines.forEach((text) => add(byId(id), "p", text));
const spaced = ({ columns, data }) => ({ columns: columns.map((name) => name.replaceAll("_", " ")), data });

function drawCurves(given) {
  if (run.steady) return;
  const curves = given ?? { angles: [], voltages: [] };
  const lines = (series) => series.map(([name, y]) => ({ name: label(name), x: curves.t, y, mode: "lines" }));
  const dip = { type: "line", xref: "paper", x0: 0, x1: 1, y0: run.dip_pu, y1: run.dip_pu, line: { dash: "dot" } };
  Plotly.react("swing", lines(curves.angles), layout("Time (s)", "Angle from the centre of inertia (°)"), options);
  Plotly.react("voltage", lines(curves.voltages), layout("Time (s)", "Voltage (pu)", { shapes: [dip] }), options);
}

if (run.steady) byId("curves")?.remove();
document.title = byId("title").textContent = run.title;
byId("config").textContent = run.config;
say("answer", run.answer);
fill("limits", run.limits);
fill("basis", run.basis);
byId("extent").textContent = `${run.diagram.whole ? "The whole grid" : "The buses nearest them"}, not to scale.`;
drawDiagram(byId("diagram"), run.diagram, run.corridors, run.colours.series);
if (run.existing) {
  byId("existing-part").hidden = false;
  say("existing-words", run.existing.words);
  fill("existing", spaced(run.existing));
}
run.assumptions.forEach((text) => add(byId("assumptions"), "li", text));
// A plot keeps the screen's width on paper unless it is told another.
const sizePlots = (width) => document.querySelectorAll(".plot").forEach((plot) => Plotly.relayout(plot, { width }));
addEventListener("beforeprint", () => sizePlots(670));
addEventListener("afterprint", () => sizePlots(null));
