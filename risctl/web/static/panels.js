// The parts of the page that are not charts.

import { byId, clock, counted, fill, html, svg } from "./dom.js";

const TROUBLE = ["failed", "error", "rejected", "late"];
const ROOM_FOR_NUMBER = 18, ROOM_FOR_WORD = 66; // in pixels

function figure(id, label, value, unit, note, bad = false) {
  return html("div", { id: `figure-${id}`, class: bad ? "figure bad" : "figure" },
    html("p", {}, label), html("p", {}, html("b", {}, value), ` ${unit}`), html("p", {}, note));
}

function rateFigure(id, label, rate) {
  const note = rate?.mean == null ? "none yet" : `mean ${rate.mean.toFixed(2)}`;
  return figure(id, label, rate?.last?.toFixed(2) ?? "–", "bit/s/Hz", note);
}

function powerFigures({ power, search, setup }) {
  const decibels = (value) => value?.toFixed(1) ?? "–";
  const last = search.points.at(-1), known = search.random_db !== null;
  const receivers = power && (setup.goal || power.powers_db.length > 1) ? power.powers_db : [];
  return [
    figure("power", setup.goal ? "Score" : "Received power", decibels(power?.score_db), "dB",
      power ? `after ${counted(power.probes, "reading")}` : "no search has ended yet"),
    ...(receivers.length ? [figure("receivers", "Power at each receiver", receivers.map(decibels).join(", "), "dB",
      "from receiver 0")] : []),
    figure("gain", "Gain over random patterns", decibels(power?.gain_db), "dB",
      known ? `their level is ${decibels(search.random_db)} dB` : "none has been read"),
    ...(power?.held_out_db == null ? [] : [figure("model", "Model error", decibels(power.held_out_db), "dB",
      "RMS, on unseen readings")]),
    figure("best", "Best reading so far", decibels(last?.best), "dB",
      last ? `of ${last.n.toLocaleString("en")} in this search` : "none yet"),
  ];
}

function coherenceFigure(coherence) {
  if (!coherence) return figure("coherence", "Coherence time", "–", "", "not measured yet");
  const { time, bound, too_slow } = coherence, [value, unit] = time.split(" ");
  const notes = [...(bound === "under" ? ["under one interval"] : []), ...(too_slow ? ["too short for this loop"] : [])];
  return figure("coherence", "Coherence time", ({ under: "< ", over: "> " }[bound] ?? "") + value, unit,
    notes.join(": ") || (bound ? "too long to measure" : "to half the correlation"), too_slow);
}

function rateFigures({ rate, expected, next, coherence, delivered, random, latency, setup }) {
  const median = latency?.median.total;
  return [
    rateFigure("rate", "Sum rate of the design", rate),
    ...(expected ? [rateFigure("expected", "Expected, as predicted", expected)] : []),
    rateFigure("next", "On the next frame", next),
    ...(delivered ? [rateFigure("delivered", "Delivered, simulated air", delivered)] : []),
    rateFigure("random", "Random design", random),
    coherenceFigure(coherence),
    figure("latency", "Median latency", median?.toFixed(1) ?? "–", "ms",
      `of a ${setup.interval_ms} ms interval`, median > setup.interval_ms),
  ];
}

export function showFigures(now) {
  const { by_power, counts } = now, main = counts.unverified ? "unverified" : "applied";
  // A search has no interval to be late for.
  const others = Object.entries(counts).filter(([name, count]) => count && name !== main && !(by_power && name === "late"));
  fill("figures", ...(by_power ? powerFigures(now) : rateFigures(now)),
    figure("frames", now.counted[0].toUpperCase() + now.counted.slice(1), counts[main].toLocaleString("en"), main,
      others.map(([name, count]) => `${count}\u00a0${name}`).join(", ") || (by_power ? "none failed" : "none late or lost"),
      others.some(([name]) => TROUBLE.includes(name))));
}

export function showSwitch({ setup, held, relay_operations }) {
  const feeds = held.antennas ?? [], width = byId("switch").clientWidth;
  const x = (index, count) => ((index + 0.5) * width) / count;
  const row = (count, y, widest, label, used) => Array.from({ length: count }, (_, index) => {
    const room = width / count, size = Math.min(widest, Math.max(room - 3, 0.7 * room));
    return svg("g", { class: used(index) ? "used" : "" },
      svg("rect", { x: x(index, count) - size / 2, y, width: size, height: 22, rx: Math.min(5, size / 4) }),
      svg("text", { x: x(index, count), y: y + 11 }, room < ROOM_FOR_NUMBER ? "" : label(index)));
  });
  const wires = feeds.flatMap((antenna, chain) => {
    if (antenna === null) return [];
    const from = x(antenna, setup.antennas), to = x(chain, setup.chains);
    return svg("path", { d: `M${from} 28C${from} 72 ${to} 72 ${to} 116` },
      svg("title", {}, `antenna ${antenna} feeds chain ${chain}`));
  });
  const unknown = held.antennas ? [] : [svg("text", { x: width / 2, y: 72 }, "Unknown: the switch has not confirmed its state")];
  const word = width / setup.chains > ROOM_FOR_WORD ? "chain " : "";
  fill("switch", ...wires, ...unknown,
    ...row(setup.antennas, 6, 26, String, (antenna) => feeds.includes(antenna)),
    ...row(setup.chains, 116, 60, (chain) => word + chain, (chain) => feeds[chain] != null));
  const unnumbered = held.antennas && width / setup.antennas < ROOM_FOR_NUMBER;
  fill("feeds", unnumbered ? `Antennas, by chain: ${feeds.map((antenna) => antenna ?? "none").join(", ")}` : "");
  fill("switch-note", setup.has_switch ? counted(relay_operations, "relay operation") : "wired, with no switch");
}

export function showBoards({ boards, meters }) {
  fill("boards-title", meters.length ? "Boards and meters" : "Boards");
  fill("boards", ...[...boards, ...meters].map((board) => {
    const counters = Object.entries(board.counters).filter(([, count]) => count);
    return html("li", {},
      html("span", { class: board.online ? "pill good" : "pill bad" }, board.online ? "online" : "offline"),
      html("div", {},
        html("b", {}, board.name), ` ${board.driver} on ${board.port}`,
        html("small", {}, counters.map(([name, count]) => `${name.replaceAll("_", " ")} ${count}`).join(", ")),
        html("p", { class: "trouble" }, board.trouble)));
  }));
}

export function showFaults({ notices }) {
  fill("faults-note", notices.some((notice) => notice.fault) ? "newest first, with other news in grey" : "none so far; other news is in grey");
  fill("faults", ...notices.map((notice) => html("li", { class: notice.fault ? "fault" : "news" },
    html("time", {}, clock(notice.t_ms)), html("b", {}, notice.kind), html("span", {}, notice.message))));
}
