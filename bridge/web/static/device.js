// Every point of one device.

import { steadyAll } from "./decimals.js";
import { $, h, show, table } from "./dom.js";
import { age, count, duration, href, isBit, lamp, prose, quality, sentence, value } from "./format.js";
import { DISABLED } from "./overview.js";
import { namer, tile } from "./tags.js";
import { plot } from "./trends.js";

const KINDS = { measured: "Measured", output: "Outputs", setting: "Settings", identity: "Identity" };

export function device() {
  let name;
  return {
    open: (parameters) => (name = parameters.get("name") ?? ""),
    request: () => `api/device?${new URLSearchParams({ name })}`,
    receive: (_, device) => steadyAll([], [device]),
    draw(status, device) {
      if (!device) {
        const gone = !status.devices.some((each) => each.name === name);
        show($("device"), gone && h("p.panel.empty", `The plant has no device called ${name}.`));
        return;
      }
      const problem = status.problems.find((each) => each.kind === "device" && each.name === name);
      const facts = [
        device.title,
        `${device.protocol} protocol`,
        device.address_text ? `address ${device.address_text} on ${device.bus}` : `on ${device.bus}`,
        !device.disabled && schedule(device),
        count(device.polls, "good poll"),
        count(device.errors, "error"),
        age(device) && `read ${age(device)}`,
      ];
      show(
        $("device"),
        h(
          "div.tools",
          h("h2", name, " ", quality(device, problem?.severity)),
          h("a", href("registers", { search: `${name}.` }), "Its registers"),
          h("a", href("traffic", { bus: device.bus, device: name }), "Its traffic"),
        ),
        h("p.note", device.disabled && DISABLED),
        h("p.meta", facts.filter(Boolean).join(" · ")),
        h("p.meta", !device.disabled && device.periods && periods(device.periods)),
        h("p.meta", device.problem && ["Last failure: ", prose(device.problem)]),
        h("div.tiles", status.tags.filter((tag) => tag.device === name).map((tag) => tile(tag))),
        tables(device, namer(status)),
      );
    },
  };
}

function tables(device, label) {
  const rest = new Map(Object.entries(device.points));
  const take = (key) => {
    const point = rest.get(key);
    rest.delete(key);
    return point;
  };
  const cells = (key, point) => [label(device.name, key), value(point), plot(device.name, key, point.state)];
  const parts = [];
  const [channels, details] = channelsOf(rest);
  if (channels.length) {
    const bits = [...rest.keys()].filter((key) => rest.get(key).kind === "output" && isBit(rest.get(key)));
    const bit = (key, point) => h("span.bit", lamp(point), h("span.name", label(device.name, key)), value(point));
    const detail = (point) => point && h("span", { title: point.description }, value(point));
    const rows = channels.map((key) => [...cells(key, take(key)), ...details.map((end) => detail(take(key + end)))]);
    const titles = details.map((end) => `${sentence(end.slice(1).replaceAll("_", " "))}.number.detail`);
    parts.push(
      h("h2", "Channels"),
      bits.length > 0 && h("div.panel.bits", bits.map((key) => bit(key, take(key)))),
      h("div.channels", table(["Channel.key", "Value.number", ".plot", ...titles], rows)),
    );
  }
  for (const [kind, title] of Object.entries(KINDS)) {
    const points = [...rest].filter(([, point]) => point.kind === kind);
    const rows = points.map(([key, point]) => [...cells(key, point), point.description]);
    const columns = ["Point.key", "Value.number", ".plot", ".soft.wide"];
    if (rows.length) parts.push(h("h2", title), h("div.points", table(columns, rows)));
  }
  return parts;
}

// A channel is a numbered point that has details of its own, as ai0 has ai0_max and ai0_type.
function channelsOf(points) {
  const names = [...points.keys()];
  const endings = (key) => names.filter((name) => name.startsWith(`${key}_`)).map((name) => name.slice(key.length));
  const channels = names.filter((key) => /^\D+\d+$/.test(key) && points.get(key).kind === "measured");
  const detailed = channels.filter((key) => endings(key).length > 0);
  return detailed.length > 1 ? [detailed, [...new Set(detailed.flatMap(endings))]] : [[], []];
}

// On a full line, the points that no client reads are read less often.
function periods({ main, background, settings }) {
  const every = (seconds) => `every ${seconds < 1 ? `${Math.round(1000 * seconds)} ms` : duration(seconds)}`;
  if (background <= main) return `The bridge reads the values ${every(main)} and the settings ${every(settings)}.`;
  return (
    `The line is full. The bridge reads the main values, and the points that clients use, ${every(main)}. ` +
    `It reads the other points ${every(background)} and the settings ${every(settings)}.`
  );
}

function schedule({ streams, poll_seconds: seconds }) {
  if (streams) return "sends without being asked";
  if (seconds === null) return "read on demand";
  return seconds ? `polled every ${seconds} s` : "polled as fast as the line allows";
}
