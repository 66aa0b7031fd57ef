// Draws the remedies of `run`, which bottlenecks_page.py defines.
const column = (at) => run.bars.map((bar) => bar[at]);
const places = run.bars.map((_, at) => at);
const cut = (text) => (text.length > 60 ? `${text.slice(0, 59)}…` : text);
if (run.bars.length) {
  const frame = layout(run.axis, "", { height: 110 + 34 * run.bars.length });
  Object.assign(frame.yaxis, { tickvals: places, ticktext: column(0).map((name) => `${label(cut(name))} `), automargin: true });
  const [least, most] = [Math.min(0, ...column(1)), Math.max(0, ...column(1))];
  const room = 0.35 * (most - least || 1);
  frame.xaxis.range = [least < 0 ? least - room : 0, most + room];
  const gains = {
    type: "bar", orientation: "h", y: places, x: column(1), text: column(2), textposition: "outside",
    hovertext: run.bars.map(([name, , , next]) => `${label(name)}<br>then: ${label(next)}`), hoverinfo: "text",
    marker: { color: column(1).map((gain) => (gain < 0 ? "#C00000" : run.colours.series[0])) },
  };
  Plotly.react("gains", [gains], frame, options);
} else byId("gains").remove();
byId("tried").hidden = !run.remedies.data.length;
fill("remedies", run.remedies);
fill("prices", run.prices.data.length ? run.prices : { columns: ["No check binds."], data: [] });
