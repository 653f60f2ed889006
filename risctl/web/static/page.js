// Asks for a snapshot, draws it, and only then asks again: a slow browser just asks less often.

import { drawLatency, drawRates, drawSearch, drawSurface } from "./charts.js";
import { byId, clock, counted, fill } from "./dom.js";
import { showBoards, showFaults, showFigures, showSwitch } from "./panels.js";

const POLL_MS = 250, RETRY_MS = 1000, PATIENCE_MS = 3000, POINTS = 600;

let last = null, points = [], heard = Date.now();

async function ask(since) {
  const response = await fetch(`snapshot.json?since=${since}`, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (!response.ok) throw new Error(response.statusText);
  return response.json();
}

async function newest() {
  const since = points.at(-1)?.slot ?? 0; // that slot may have grown
  let now = await ask(since);
  if (now.run !== last?.run && since) now = await ask(0);
  const kept = now.run === last?.run ? points.filter((point) => point.slot < since) : [];
  [last, points, heard] = [now, [...kept, ...now.trace].slice(-POINTS), Date.now()];
  return now;
}

function status(now) {
  if (!now) return ["Daemon gone", "bad"];
  if (now.boards.some((board) => !board.online)) return ["Board offline", "bad"];
  if (now.meters.some((meter) => !meter.online)) return ["Meter offline", "bad"];
  if (now.stale) return [now.by_power ? "No usable reading" : "CSI stale", "bad"];
  if (now.progress) return [now.progress, "good"];
  return now.latency ? ["Live", "good"] : [now.boards.length && !now.by_power ? "Waiting for CSI" : "Starting", ""];
}

function showStatus(now) {
  const [words, mood] = status(now);
  fill("status", words);
  fill("heard", clock(heard));
  byId("status").className = `pill ${mood}`;
  byId("gone").hidden = Boolean(now);
  byId("stale").hidden = !now?.stale;
  document.body.classList.toggle("gone", !now);
  document.title = mood === "bad" ? `${words} · risctl` : "risctl";
}

function showSetup({ setup, method, emulated, by_power }) {
  byId("emulated").hidden = !emulated;
  document.body.classList.toggle("by-power", by_power);
  document.body.classList.toggle("one-link", setup.one_link);
  const radio = [counted(setup.antennas, "antenna"), counted(setup.chains, "RF chain"), counted(setup.users, "user")];
  fill("setup", [
    method, `${counted(setup.elements, "element")} of ${counted(setup.bits, "bit")}`, ...(setup.one_link ? [] : radio),
    ...(by_power && setup.goal ? [setup.goal] : []),
  ].join(" · "));
}

const PARTS = [
  showSetup, showFigures, showSwitch, showBoards, showFaults, drawSurface, drawSearch, drawRates, drawLatency,
];

async function poll() {
  const now = await newest().catch(() => null);
  try {
    showStatus(now);
    if (last) for (const show of PARTS) show(last, points); // with no answer too: the window may have changed
  } finally {
    setTimeout(poll, now ? POLL_MS : RETRY_MS);
  }
}

poll();
