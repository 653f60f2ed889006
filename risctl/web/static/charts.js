// Plotly reads markup in its labels, so it is given only numbers and the words in this file.

import { byId, counted, fill } from "./dom.js";

const BLUE = "#2f6fd0", TEAL = "#1f9e89", AMBER = "#e39b2d", GREY = "#a9b3c2", RED = "#bb2d2d";
const PURPLE = "#8a4fbf", SKY = "#8fbcf0";
// A phase wraps round, so the scale ends where it starts.
const PHASES = [[0, "#27408b"], [0.25, "#3fb0b5"], [0.5, "#f6e3a1"], [0.75, "#d1587a"], [1, "#27408b"]];
const TICKS = [0, 90, 180, 270, 360];
const AXIS = { fixedrange: true, gridcolor: "#edf0f5", zeroline: false, automargin: true };
const LEGEND = { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" };

function draw(id, traces, layout, absence) {
  const middle = { xref: "paper", yref: "paper", x: 0.5, y: 0.5, showarrow: false, font: { size: 15 } };
  const hidden = { visible: false };
  Plotly.react(byId(id), absence ? [] : traces, {
    font: { family: "system-ui, sans-serif", size: 12, color: "#5f6b7c" },
    margin: { l: 8, r: 12, t: 24, b: 8 },
    legend: LEGEND,
    uirevision: true,
    ...(absence ? { xaxis: hidden, yaxis: hidden, annotations: [{ ...middle, text: absence }] } : layout),
  }, { displayModeBar: false, responsive: true });
}

export function drawSurface({ setup, held, verified }) {
  const columns = setup.shape?.[1] ?? Math.ceil(Math.sqrt(2 * setup.elements));
  const rows = Math.ceil(setup.elements / columns);
  const grid = (value) => Array.from({ length: rows }, (_, row) =>
    (held.codes ?? []).slice(row * columns, (row + 1) * columns).map((code, i) => value(code, row * columns + i)));
  const gap = Math.max(rows, columns) <= 16 ? 2 : Math.max(rows, columns) <= 48 ? 1 : 0;
  const axis = { ...AXIS, visible: false, constrain: "domain" };
  draw("surface", [{
    type: "heatmap", z: grid((code) => setup.degrees[code]), zmin: 0, zmax: 360, colorscale: PHASES,
    text: grid((code, element) => `element ${element}, code ${code}`),
    hovertemplate: "%{text}: %{z}°<extra></extra>", hoverongaps: false, xgap: gap, ygap: gap,
    colorbar: { thickness: 10, outlinewidth: 0, tickvals: TICKS, ticktext: TICKS.map((tick) => `${tick}°`) },
  }], {
    margin: { l: 0, r: 0, t: 4, b: 4 },
    xaxis: axis,
    yaxis: { ...axis, autorange: "reversed", scaleanchor: "x" },
  }, held.codes ? null : "Unknown: a board has not confirmed its state");
  const shape = setup.shape ? `${rows} × ${columns}` : "in order (set ris.shape for the real layout)";
  fill("surface-note", `${verified ? "phases held" : "phases sent, not read back"}, ${shape}`);
}

export function drawSearch({ search, setup }) {
  if (!search) return;
  const { points, random_db } = search, end = Math.max(10, points.at(-1)?.n ?? 0);
  const series = (name, chosen, key, style) => ({
    name, x: chosen.map((point) => point.n), y: chosen.map((point) => point[key]), hovertemplate: "%{y:.2f}", ...style,
  });
  const dots = (color) => ({ mode: "markers", marker: { color, size: 5 } });
  const traces = [
    series("reading", points.filter((point) => !point.random), "db", dots(BLUE)),
    series("random pattern", points.filter((point) => point.random), "db", dots(AMBER)),
    series("best so far", points, "best", { mode: "lines", line: { color: TEAL, width: 2, shape: "hv" } }),
    series("level of random patterns", random_db === null ? [] : [0, end + 1].map((n) => ({ n, db: random_db })), "db",
      { mode: "lines", line: { color: AMBER, width: 2, dash: "dash" } }),
  ];
  draw("search", traces.filter((trace) => trace.x.length), {
    showlegend: true,
    xaxis: { ...AXIS, range: [0, end + 1] },
    yaxis: { ...AXIS, ticksuffix: " " },
  }, points.length ? null : "No reading has been taken yet");
  fill("search-note", `${setup.goal ? "score" : "power"} in dB, against the number of the reading`);
}

export function drawRates({ by_power, elapsed_s, setup }, points) {
  const lines = by_power
    ? [["score", "after each search", BLUE], ["hold", "while held", TEAL]]
    : [["rate", "design", BLUE], ["expected", "expected", SKY], ["next", "on the next frame", PURPLE],
      ["delivered", "delivered", TEAL], ["random", "random design", AMBER]];
  const traces = lines.map(([key, name, color]) => {
    // A design's line breaks where the boards failed or CSI was stale.
    const known = points.filter((point) => key in point || (point.outage && key !== "delivered"));
    const y = known.map((point) => point[key] ?? null);
    const alone = (i) => y.length < 40 || (y[i - 1] == null && y[i + 1] == null);
    return {
      name, x: known.map((point) => point.t), y, line: { color, width: 2 },
      mode: y.some((value, i) => value !== null && alone(i)) ? "lines+markers" : "lines",
      marker: { size: y.map((_, i) => (alone(i) ? 7 : 0)), opacity: 1, line: { width: 0 } },
      cliponaxis: false, hovertemplate: "%{y:.2f}",
    };
  }).filter((trace) => trace.y.some((value) => value !== null));
  const start = Math.min(...traces.map((trace) => trace.x[0]));
  // A margin of 1 dB, so that a steady power looks steady.
  const levels = traces.flatMap((trace) => trace.y).filter((value) => value !== null);
  const scale = by_power ? { range: [Math.min(...levels) - 1, Math.max(...levels) + 1] } : { rangemode: "tozero" };
  draw("rate", traces, {
    showlegend: true,
    hovermode: "x unified",
    xaxis: { ...AXIS, range: [start, Math.max(elapsed_s, start + 5)], ticksuffix: " s" },
    yaxis: { ...AXIS, ...scale, ticksuffix: " " },
  }, traces.length ? null : by_power ? "No search has ended yet" : "No design has been applied yet");
  fill("rate-title", !by_power ? "Sum rate" : setup.goal ? "Score" : "Received power");
  fill("rate-note", `${by_power ? "dB" : "bit/s/Hz"}, against time since the start`);
}

export function drawLatency({ latency, setup, by_power }) {
  if (by_power) return;
  const rows = latency ? ["slowest", "median", "last"] : [];
  const interval = setup.interval_ms;
  const bars = [["waiting", GREY], ["solver", BLUE], ["boards", TEAL]].map(([name, color]) => ({
    type: "bar", orientation: "h", name, marker: { color }, hovertemplate: "%{x:.2f} ms",
    y: rows, x: rows.map((row) => latency[row][name]),
  }));
  const label = { showarrow: false, xanchor: "left", xshift: 4 };
  const totals = rows.map((y) => ({ ...label, y, x: latency[y].total, text: `${latency[y].total.toFixed(1)} ms` }));
  const deadline = {
    name: `interval, ${interval} ms`, mode: "lines", x: [null], y: [null], line: { color: RED, dash: "dot", width: 2 },
  };
  draw("latency", [...bars, deadline], {
    barmode: "stack",
    xaxis: { ...AXIS, range: [0, Math.max(1.05 * interval, 1.3 * (latency?.slowest.total ?? 0))], ticksuffix: " ms" },
    yaxis: { ...AXIS, type: "category", ticksuffix: " ", showgrid: false },
    shapes: [{ type: "line", x0: interval, x1: interval, yref: "paper", y0: 0, y1: 1, line: deadline.line }],
    annotations: totals,
  }, latency ? null : "No update has been confirmed yet");
  fill("latency-note", latency ? `arrival to confirmation, of the last ${counted(latency.updates, "update")}` : "");
}
