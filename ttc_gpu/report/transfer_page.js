// Draws the transfer of `run`, which transfer_page.py defines.
const atLimit = run.limit_mw === null ? [] : [
  { type: "line", yref: "paper", x0: run.limit_mw, x1: run.limit_mw, y0: 0, y1: 1, line: { width: 1 },
    label: { text: "FCITC", textposition: "end", textangle: 0, yanchor: "bottom" } },
];
const [lowest, highest] = run.shown_margins;
const fails = { type: "rect", xref: "paper", x0: 0, x1: 1, y0: lowest, y1: 0, fillcolor: "#C00000", opacity: 0.07, line: { width: 0 } };
const dashes = ["solid", "dash", "dot"];
const margins = run.margins.map(([name, y], number) => ({
  name: label(name), x: run.transfer_mw, y, mode: "lines",
  line: { dash: dashes[Math.floor(number / run.colours.series.length) % dashes.length] },
}));
const frame = layout("Transfer added to the case (MW)", "Least margin, as a share of its limit", { shapes: [fails, ...atLimit] });
frame.xaxis.range = [0, run.shown_mw];
frame.yaxis.range = [lowest, highest];
Plotly.react("margins", margins, frame, options);

say("nose", [run.nose]);
const pv = run.pv.curves.map(([name, x, y]) => ({ name: label(name), x, y, mode: "lines" }));
Plotly.react("pv", pv, layout("Transfer added to the case (MW)", run.pv.axis, { shapes: atLimit }), options);

fill("limiters", run.limiters.data.length ? run.limiters : { columns: ["No check fails anywhere along the path."], data: [] });
if (!run.steady) byId("picked").textContent = run.curves_of;
drawCurves(run.curves);
byId("moved").textContent = run.moved;
fill("dispatch", run.dispatch);
