// The state of this instance: rate, lag, skips, snapshots and memory.

import { Trend, figure } from "./charts.js";
import { bytes, element, fill, number } from "./dom.js";

const RATE_SECONDS = 5;
const STALE_SECONDS = 300;

const trends = { rate: new Trend(), lag: new Trend() };
let readings = [];

const sum = (values) => values.reduce((a, b) => a + b, 0);
const trend = (name, value) => trends[name].add({ estimate: value, lower: value, upper: value }).draw();

// Null until there are two readings of the same process.
function rate(uptime, consumed) {
  readings = readings.filter(([then]) => then < uptime && then >= uptime - RATE_SECONDS);
  readings.push([uptime, consumed]);
  const [then, before] = readings[0];
  return then < uptime ? Math.max(0, Math.round((consumed - before) / (uptime - then))) : null;
}

function marked(tile, level) {
  if (level) tile.classList.add(level);
  return tile;
}

export function showHealth({ topics, skipped, snapshots, uptime_seconds: uptime, state_bytes: memory }) {
  const consumed = sum(topics.map((topic) => topic.consumed));
  const lags = topics.flatMap((topic) => Object.values(topic.lag));
  const speed = rate(uptime, consumed);
  const reasons = new Set(skipped.map((skip) => skip.reason));
  const saved = snapshots.error ? "the last one failed" : `${number(snapshots.written)} written`;
  const stale = snapshots.age_seconds > STALE_SECONDS;
  fill(document.getElementById("health"), [
    figure("Records a second", speed === null ? "…" : number(speed), `${number(consumed)} read`, speed !== null && trend("rate", speed)),
    figure("Lag", number(sum(lags)), `on ${lags.length} partition${lags.length === 1 ? "" : "s"}`, trend("lag", sum(lags))),
    marked(figure("Snapshot age", `${Math.round(snapshots.age_seconds)} s`, saved), stale ? "bad" : snapshots.error && "warn"),
    figure("State", bytes(memory), `${bytes(snapshots.stored_bytes)} stored`),
  ]);

  const skips = document.getElementById("skips");
  skips.hidden = !skipped.length;
  skips.querySelector("summary").textContent = `Some records were skipped: ${[...reasons].join(", ")}`;
  const line = ({ sketch, reason, records, detail }) =>
    element("li", {}, element("b", {}, `${sketch}: ${number(records)} ${reason}`), detail && ` · ${detail}`);
  fill(skips.querySelector("ul"), skipped.map(line));
}
