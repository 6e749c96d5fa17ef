// The last minute of each tag and main value, gathered while the page is open.

import { h } from "./dom.js";
import { link } from "./format.js";

const SPAN = 60; // seconds
const BREAK = 4; // a longer silence is drawn as a gap
const [WIDTH, HEIGHT] = [120, 24];

let trends = new Map(); // by device, then by point; tags are under null
let now = 0;

export function record(status) {
  const old = trends;
  now = status.time;
  trends = new Map();
  const tags = { name: null, points: Object.fromEntries(status.tags.map((tag) => [tag.name, tag])) };
  for (const device of [tags, ...status.devices]) {
    const points = new Map();
    for (const [name, { value, units }] of Object.entries(device.points)) {
      const before = old.get(device.name)?.get(name);
      const samples = before?.units === units && before.samples.at(-1)[0] <= now ? before.samples : [];
      samples.push([now, typeof value === "number" ? value : null]);
      while (samples[0][0] < now - SPAN) samples.shift();
      points.set(name, { units, samples });
    }
    trends.set(device.name, points);
  }
}

export function plot(device, point, state) {
  const samples = trends.get(device)?.get(point)?.samples;
  if (!samples) return null;
  const values = samples.map(([, value]) => value).filter((value) => value !== null);
  const [low, high] = [Math.min(...values), Math.max(...values)];
  // Until there is a minute of them, the samples fill the width.
  const span = Math.max(5, now - samples[0][0]);
  let [path, last] = ["", -Infinity];
  for (const [time, value] of samples) {
    if (value !== null) {
      const x = WIDTH * (1 - (now - time) / span);
      const y = HEIGHT * (high > low ? (high - value) / (high - low) : 0.5);
      path += `${time - last > BREAK ? "M" : "L"}${x.toFixed(1)} ${y.toFixed(1)}h0`;
    }
    last = value === null ? -Infinity : time;
  }
  return h(
    `svg.trend.${link.live && state === "good" ? "live" : ""}`,
    { viewBox: `0 -2 ${WIDTH} ${HEIGHT + 4}`, preserveAspectRatio: "none", "aria-hidden": true },
    h("path", { d: path }),
  );
}
