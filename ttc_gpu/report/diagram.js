// The one-line diagram that one_line.py lays out.
function drawDiagram(svg, { buses, branches }, corridors, colours) {
  const [width, height, edge, red] = [900, 440, 40, "#C00000"];
  const shape = (tag, attributes, text = "") => {
    const element = svg.appendChild(document.createElementNS(svg.namespaceURI, tag));
    Object.entries(attributes).forEach(([name, value]) => element.setAttribute(name, value));
    element.textContent = text;
  };
  const line = ([x1, y1], [x2, y2], style) => shape("line", { x1, y1, x2, y2, ...style });
  const at = (bus) => [edge + bus.at[0] * (width - 2 * edge), edge / 2 + bus.at[1] * (height - edge)];
  const ofCorridor = (number) => ({ stroke: colours[number % colours.length], "stroke-width": 4.5 });
  const limit = { stroke: red, "stroke-width": 11, opacity: 0.25 };
  const dashed = { "stroke-dasharray": "7 5" };
  const bar = ([x, y]) => line([x - 9, y], [x + 9, y], { stroke: "black", "stroke-width": 4 });
  const machine = ([cx, y]) => shape("circle", { cx, cy: y + 9, r: 6, fill: "white", stroke: "black" });
  const halo = ([cx, cy]) => shape("circle", { cx, cy, r: 17, fill: red, opacity: 0.25 });
  const flash = ([x, y]) => shape("path", { d: `M${x - 12} ${y}l-7 9h6l-7 10`, fill: "none", stroke: red, "stroke-width": 2.5 });

  for (const branch of branches) {
    const [from, to] = branch.ends.map((end) => at(buses[end]));
    if (branch.limits) line(from, to, limit);
    const style = branch.corridor === null ? { stroke: "#999", "stroke-width": 1.2 } : ofCorridor(branch.corridor);
    line(from, to, { ...style, ...(branch.tripped && dashed) });
  }
  for (const bus of buses) {
    const [x, y] = at(bus);
    [[bus.limits, halo], [bus.generates, machine], [true, bar], [bus.faulted, flash]].forEach(([on, draw]) => on && draw([x, y]));
    shape("text", { x: x + 5, y: y - 6, "font-size": 12, stroke: "white", "stroke-width": 3, "paint-order": "stroke" }, bus.name);
  }
  const stroke = (style) => ([x, y]) => line([x - 14, y], [x + 14, y], style);
  const key = [
    ...corridors.map((name, number) => [`corridor ${name}`, stroke(ofCorridor(number))]),
    ["sets a limit", halo],
    ...(buses.some((bus) => bus.faulted) ? [["short circuit", ([x, y]) => flash([x + 16, y - 9])]] : []),
    ["opens", stroke({ stroke: "#555", "stroke-width": 2, ...dashed })],
    ["generator", ([x, y]) => machine([x, y - 9])],
  ];
  key.forEach(([text, draw], number) => {
    const [x, y] = [20 + (number % 4) * 220, height + 28 + Math.floor(number / 4) * 36];
    draw([x, y]);
    shape("text", { x: x + 24, y: y + 5, "font-size": 14 }, text);
  });
  svg.setAttribute("viewBox", `0 0 ${width} ${height + 14 + 36 * Math.ceil(key.length / 4)}`);
}
