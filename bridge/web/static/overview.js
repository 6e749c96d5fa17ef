// The plant's tags, a card for each device, a tile for each bus, and the latest events.

import { events } from "./activity.js";
import { $, Pager, breakable, h, show } from "./dom.js";
import { count, duration, href, isBit, lamp, link, percent, pill, tone, value } from "./format.js";
import { unasked } from "./health.js";
import { tile as tagTile } from "./tags.js";
import { plot } from "./trends.js";

const ROWS = 8; // of numbers on a card, and as many bits; the device's own view has the rest
const EVENTS = 4;
export const DISABLED = "It is out of service. The bridge sends nothing to it.";

export function overview({ redraw }) {
  const [tagPager, pager] = ["tag-pager", "device-pager"].map((id) => new Pager($(id), 48, redraw));
  for (const id of ["search", "trouble"]) {
    $(id).addEventListener("input", () => {
      tagPager.start = pager.start = 0;
      redraw();
    });
  }
  return {
    draw(status) {
      const terms = $("search").value.toLowerCase().split(/\s+/);
      const wanted = (words, inTrouble) =>
        terms.every((term) => words.join(" ").toLowerCase().includes(term)) && (inTrouble || !$("trouble").checked);

      const doubted = (tag) => tone(tag.state) === "warning" || tag.state === "not read" || !tag.range_fits;
      const tags = status.tags.filter((tag) => wanted([tag.name, tag.description, tag.point], doubted(tag)));
      const named = status.tags.length > 0;
      const tiles = tagPager.page(tags).map(tagTile);
      show($("first-title"), named ? "Tags" : "Devices");
      show($("tags"), tiles.length ? tiles : named && h("p.panel.empty", "No tag matches."));
      $("devices-title").hidden = !named;

      // Faults come first in the list, so reversing it leaves each device with its worst problem.
      const problems = status.problems.filter((each) => each.kind === "device").reverse();
      const troubled = new Map(problems.map((each) => [each.name, each]));
      const inTrouble = (device) => troubled.has(device.name) || device.quality === "port down";
      const found = status.devices.filter((each) => wanted([each.name, each.bus, each.model], inTrouble(each)));
      const cards = pager.page(found).map((each) => card(each, inTrouble(each), troubled.get(each.name)));
      show($("devices"), cards.length ? cards : h("p.panel.empty", "No device matches."));

      show($("buses"), status.buses.map((bus) => tile(bus, status)));
      show($("latest"), events(status.events.slice(0, EVENTS)));
    },
  };
}

function tile(bus, status) {
  const devices = status.devices.filter((device) => device.bus === bus.name);
  const problem = status.problems.find((each) => each.kind === "bus" && each.name === bus.name);
  const state = !bus.up ? "down" : { fault: "stuck", warning: "check" }[problem?.severity] ?? "up";
  const shade = bus.up ? (problem?.severity ?? "good") : "fault";
  // The measured load leaves out the silences between exchanges, so it cannot show that a line is too slow.
  const overloaded = bus.planned_load > 1;
  const [label, load] = overloaded ? ["needs ", bus.planned_load] : ["load ", bus.load];
  const bar = h(`rect.${overloaded ? "warning" : ""}`, { height: 1, width: link.live ? Math.min(1, load) : 0 });
  return h(
    "a.panel.bus",
    href("traffic", { bus: bus.name }),
    h("div.title", h("h3", breakable(bus.name)), pill(state, shade)),
    h("p.meta", `${bus.line} · ${count(devices.length, "device")}`),
    h("svg.bar", { viewBox: "0 0 1 1", preserveAspectRatio: "none", "aria-hidden": true }, bar),
    h(
      "p.figures",
      h("span", label, h(`b.${overloaded ? "warning" : ""}`, percent(load))),
      h("span", "errors ", h(`b.${link.live && bus.error_rate >= 0.01 ? "warning" : ""}`, percent(bus.error_rate))),
    ),
  );
}

function card(device, inTrouble, problem) {
  const points = device.disabled ? [] : Object.entries(device.points);
  const rows = points.filter(([, point]) => !isBit(point)).slice(0, ROWS);
  const bits = points.filter(([, point]) => isBit(point)).slice(0, ROWS);
  const shown = rows.length + bits.length;
  const more = shown > 0 && shown < device.point_count;
  const target = href("device", { name: device.name });
  const reading = ([name, point]) =>
    h("div.reading", h("span.name", breakable(name)), plot(device.name, name, point.state), value(point));
  const element = h(
    `article.panel.card.${link.live && inTrouble ? (problem?.severity ?? "fault") : ""}`,
    h("div.title", h("h3", h("a", target, breakable(device.name))), quality(device, problem)),
    h("p.meta", h("span", `${device.model} · ${device.bus} #${device.address}`), h("span.age", age(device))),
    h("div.readings", rows.map(reading)),
    bits.length > 0 && h("div.bits", bits.map(bit)),
    !points.length && h("p.note", note(device)),
    more && h("a.more", target, `${shown} of ${device.point_count} points shown`),
  );
  // In lines of the grid, so that short cards pack under each other.
  element.style.gridRowEnd = `span ${4 + (rows.length + Math.ceil(bits.length / 2) || 1) + more}`;
  return element;
}

const bit = ([name, point]) => h("span.bit", lamp(point), h("span.name", breakable(name)), value(point));

function note(device) {
  if (device.disabled) return DISABLED;
  return device.model === "passthrough" ? "Clients' requests are passed through." : "It measures nothing.";
}

export function quality(device, problem) {
  if (device.disabled) return pill("disabled", "idle");
  if (unasked(device)) return pill("not asked yet", "idle");
  if (device.quality !== "good") return pill(device.quality, tone(device.quality));
  if (device.failsafe_active) return pill("failsafe", "fault");
  if (problem?.severity === "fault") return pill("tripped", "fault");
  return problem ? pill("check", "warning") : pill("online", "good");
}

export function age(device) {
  return device.age_seconds === null || !link.live ? "" : `${duration(device.age_seconds)} ago`;
}
