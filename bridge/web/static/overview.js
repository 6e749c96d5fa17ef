// A tile for each bus and a card for each device.

import { $, Pager, h, show } from "./dom.js";
import { count, duration, href, link, percent, pill, tone, value } from "./format.js";
import { unasked } from "./health.js";
import { plot } from "./trends.js";

const ROWS = 8; // on a card; the device's own view has the rest

export function overview({ redraw }) {
  const pager = new Pager($("device-pager"), 48, redraw);
  for (const id of ["device-search", "device-trouble"]) {
    $(id).addEventListener("input", () => {
      pager.start = 0;
      redraw();
    });
  }
  return {
    draw(status) {
      show($("buses"), status.buses.map((bus) => tile(bus, status)));
      const terms = $("device-search").value.toLowerCase().split(/\s+/);
      // Faults come first in the list, so reversing it leaves each device with its worst problem.
      const problems = status.problems.filter((each) => each.kind === "device").reverse();
      const troubled = new Map(problems.map((each) => [each.name, each]));
      const inTrouble = (device) => troubled.has(device.name) || device.quality === "port down";
      const found = status.devices.filter((device) => {
        const words = `${device.name} ${device.bus} ${device.model}`.toLowerCase();
        return terms.every((term) => words.includes(term)) && (!$("device-trouble").checked || inTrouble(device));
      });
      pager.draw(found.length);
      const shown = found.slice(pager.start, pager.start + pager.size);
      const cards = shown.map((each) => card(each, inTrouble(each), troubled.get(each.name)));
      show($("devices"), cards.length ? cards : h("p.panel.empty", "No device matches."));
    },
  };
}

function tile(bus, status) {
  const devices = status.devices.filter((device) => device.bus === bus.name);
  const problem = status.problems.find((each) => each.kind === "bus" && each.name === bus.name);
  const state = !bus.up ? "down" : { fault: "stuck", warning: "check" }[problem?.severity] ?? "up";
  const shade = bus.up ? (problem?.severity ?? "good") : "fault";
  const bar = h("rect", { height: 1, width: link.live ? (bus.load ?? 0) : 0 });
  return h(
    "a.panel.bus",
    href("traffic", { bus: bus.name }),
    h("div.title", h("h3", bus.name), pill(state, shade)),
    h("p.meta", `${bus.line} · ${count(devices.length, "device")}`),
    h("svg.bar", { viewBox: "0 0 1 1", preserveAspectRatio: "none", "aria-hidden": true }, bar),
    h(
      "p.figures",
      h("span", "load ", h("b", percent(bus.load))),
      h("span", "errors ", h(`b.${link.live && bus.error_rate >= 0.01 ? "warning" : ""}`, percent(bus.error_rate))),
    ),
  );
}

function card(device, inTrouble, problem) {
  const points = Object.entries(device.points);
  const isBit = ([, point]) => point.text === "on" || point.text === "off";
  const rows = points.filter((point) => !isBit(point)).slice(0, ROWS);
  const bits = points.filter(isBit);
  const note = device.model === "passthrough" ? "Clients' requests are passed through." : "It measures nothing.";
  const element = h(
    `article.panel.card.${link.live && inTrouble ? "troubled" : ""}`,
    h("div.title", h("h3", h("a", href("device", { name: device.name }), device.name)), quality(device, problem)),
    h("p.meta", h("span", `${device.model} · ${device.bus} #${device.address}`), h("span.age", age(device))),
    rows.map(([name, point]) =>
      h("div.reading", h("span.name", name), plot(device.name, name, point.state), value(point)),
    ),
    bits.length > 0 && h("div.bits", bits.map(bit)),
    !points.length && h("p.note", note),
  );
  // In lines of the grid, so that short cards pack under each other.
  element.style.gridRowEnd = `span ${4 + Math.max(1, rows.length) + 2 * Math.ceil(bits.length / 4)}`;
  return element;
}

function bit([name, point]) {
  const on = tone(point.state) === "good" && point.value;
  return h(`span.bit.${on ? "on" : ""}`, h("span.name", name), value(point));
}

export function quality(device, problem) {
  if (unasked(device)) return pill("not asked yet", "idle");
  if (device.quality !== "good") return pill(device.quality, tone(device.quality));
  if (problem?.severity === "fault") return pill("tripped", "fault");
  return problem ? pill("check", "warning") : pill("online", "good");
}

export function age(device) {
  return device.age_seconds === null || !link.live ? "" : `${duration(device.age_seconds)} ago`;
}
