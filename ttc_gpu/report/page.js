// Draws the front of `run`, which page.py defines.
const column = (name) => run.points.data.map((row) => row[run.points.columns.indexOf(name)]);
let picked = run.first;

function area(name, polygons, fillcolor) {
  const closed = (axis) => polygons.flatMap((corners) => [...corners, corners[0]].map((c) => c[axis]).concat(null));
  return { name, x: closed(0), y: closed(1), mode: "none", fill: "toself", fillcolor, hoverinfo: "skip" };
}

function drawPlane() {
  const pair = byId("pair").selectedIndex;
  const [a, b] = run.pairs[pair].map((index) => run.corridors[index]);
  const [i, j] = run.pairs[pair];
  const [x, y, outcome, binding, holds] = [`${a}_mw`, `${b}_mw`, "outcome", "binding", "holds"].map(column);
  const fate = outcome.map((own, row) => (own === "passed" && !run.steady && !holds[row] ? "slips" : own));
  const layers = Object.entries(run.colours.regions).map(([region, colour]) => {
    const cells = run.cells.filter((cell) => cell[0] === region && cell[1] === a && cell[2] === b);
    const boxes = cells.map(([, , , x0, x1, y0, y1]) => [[x0, y0], [x1, y0], [x1, y1], [x0, y1]]);
    return area(run.regions[region], boxes, colour);
  });
  if (run.nomogram[pair].length) {
    const name = run.corridors.length > 2 ? "safe nomogram (its shadow)" : "safe nomogram";
    layers.push(area(name, [run.nomogram[pair]], "rgba(0, 158, 115, 0.5)"));
  }
  const dots = (name, points, marker) => ({
    name, x: points.map((point) => point[i]), y: points.map((point) => point[j]), mode: "markers", marker, hoverinfo: "skip",
  });
  layers.push(dots("a dispatch that fails", run.failures, { color: "#D55E00", size: 4, symbol: "x-thin-open" }));
  layers.push(dots("operating point", [run.own], { color: "black", size: 14, symbol: "star" }));
  for (const [name, wanted, marker] of [
    ["front", "passed", { color: run.colours.series[0], size: 7 }],
    ["front, but slips after the window", "slips", { color: "#E69F00", size: 10, symbol: "diamond", line: { width: 1 } }],
    ["front point that failed", "failed", { color: "#C00000", size: 11, symbol: "x" }],
    ["withdrawn or unchecked, so not secure", "unchecked", { color: "#C00000", size: 11, symbol: "triangle-up-open" }],
  ]) {
    const rows = x.map((_, row) => row).filter((row) => fate[row] === wanted);
    const [xs, ys, text] = [x, y, binding.map(label)].map((values) => rows.map((row) => values[row]));
    layers.push({ name, x: xs, y: ys, text, customdata: rows, mode: "markers", marker });
  }
  const ring = { color: "black", size: 15, symbol: "circle-open" };
  layers.push({ name: "picked", x: [x[picked]], y: [y[picked]], mode: "markers", marker: ring, hoverinfo: "skip" });
  const more = { legend: { orientation: "h", y: -0.14 }, uirevision: pair + 1, hovermode: "closest" };
  return Plotly.react("plane", layers, layout(`${a} flow (MW)`, `${b} flow (MW)`, more), options);
}

function pick(row) {
  if (!run.points.data[row]) return;
  picked = row;
  byId("row").value = row + 1;
  const figures = run.points.columns.map((name, index) => [name, run.points.data[row][index]]);
  const first = ["secure", "outcome", "unchecked_reason", "contingency", "binding"];
  const rank = ([name]) => (first.includes(name) ? 0 : 1);
  const known = figures.filter(([, value]) => value !== null && value !== "");
  byId("picked").textContent = `Row ${row + 1} of the front`;
  byId("point").replaceChildren();
  for (const pair of known.sort((p, q) => rank(p) - rank(q))) {
    const line = add(byId("point"), "div");
    pair.forEach((cell) => add(line, "span", shown(cell)));
  }

  drawCurves(run.curves[row]);
  drawPlane();
}

say("warnings", run.warnings);
say("nomogram", run.nomogram_words);
if (run.equations) {
  byId("operating").hidden = false;
  say("evidence", run.equations.words);
  const data = run.equations.equations.map(({ name, text, headroom }) => [name, text.replace(/<=(?= \S+$)/, "≤"), headroom.toFixed(1)]);
  fill("equations", { columns: data.length ? ["Guards against", "Equation", "Headroom in the case"] : [], data });
  byId("all-equations").open = data.length <= 15; // scores of them would bury the rest of the page
  byId("all-equations").hidden = !data.length;
}
run.pairs.forEach((pair) => add(byId("pair"), "option", pair.map((index) => run.corridors[index]).join(" and ")));
byId("pair").hidden = run.pairs.length < 2;
fill("limiters", run.limiters);
fill("andes", run.andes.data.length ? spaced(run.andes) : { columns: ["No point was rerun in ANDES."], data: [] });
pick(picked);
byId("plane").on("plotly_click", ({ points }) => pick(points[0].customdata));
byId("pair").onchange = drawPlane;
byId("row").oninput = ({ target }) => pick(target.value - 1);
