// A small plant as a tile for each tag and a card for each device, or a large one as a table. Then its events.

import { events } from "./activity.js";
import { $, breakable, h, show } from "./dom.js";
import { age, count, href, isBit, lamp, link, percent, pill, quality, tone, unasked, value } from "./format.js";
import { plantTable } from "./table.js";
import { namer, tile as tagTile } from "./tags.js";
import { plot } from "./trends.js";

const ROWS = 8; // of numbers on a card, and as many bits; the device's own view has the rest
const EVENTS = 4;
const [MOST_CARDS, MOST_TAGS] = [24, 48]; // a plant with more of either gets the table
export const DISABLED = "It is out of service. The bridge sends nothing to it.";

export function overview({ redraw }) {
  const table = plantTable(redraw);
  let chosenBus = null;
  const filterAnew = () => {
    table.pager.start = 0;
    redraw();
  };
  for (const id of ["search", "trouble"]) $(id).addEventListener("input", filterAnew);
  $("buses").addEventListener("click", ({ target }) => {
    const bus = target.closest("button")?.dataset.bus;
    if (bus === undefined) return;
    chosenBus = bus === chosenBus ? null : bus;
    filterAnew();
  });
  return {
    draw(status) {
      const large = status.devices.length > MOST_CARDS || status.tags.length > MOST_TAGS;
      if (!large || !status.buses.some((bus) => bus.name === chosenBus)) chosenBus = null;
      const terms = $("search").value.toLowerCase().split(/\s+/);
      const wanted = (words, severity, device) =>
        terms.every((term) => words.join(" ").toLowerCase().includes(term)) &&
        (severity || !$("trouble").checked) &&
        (chosenBus === null || device?.bus === chosenBus);

      const trouble = troubles(status);
      $("overview").classList.toggle("large", large);
      [$("table").hidden, $("cards").hidden] = [!large, large];
      const title = status.tags.length ? (large ? "Tags and devices" : "Tags") : "Devices";
      show($("first-title"), title, chosenBus !== null && ` on ${chosenBus}`);
      if (large) table.draw(status, trouble, wanted);
      else drawCards(status, trouble, wanted);

      const buses = status.buses.map((bus) => ({ bus, problem: trouble.ofBus(bus) }));
      if (large) buses.sort((a, b) => !a.problem - !b.problem);
      show($("buses"), buses.map(({ bus, problem }) => tile(bus, problem, status, large, bus.name === chosenBus)));
      show($("latest"), events(status.events.slice(0, EVENTS)));
    },
  };
}

// The worst problem of a bus, and the worst severity of a device or a tag.
function troubles(status) {
  // Faults come first in the list, so reversing it leaves each with its worst problem.
  const problems = [...status.problems].reverse();
  const named = new Map(problems.map((each) => [`${each.kind} ${each.name}`, each]));
  const tags = new Map(problems.flatMap((each) => each.tags.map((tag) => [tag, each.severity])));
  return {
    ofBus: (bus) => named.get(`bus ${bus.name}`),
    ofDevice(device) {
      const failedWithBus = named.get(`bus ${device.bus}`)?.severity === "fault" && tone(device.quality) === "fault";
      return failedWithBus ? "fault" : named.get(`device ${device.name}`)?.severity;
    },
    ofTag: (tag) => tags.get(tag.name) ?? (tag.range_fits ? undefined : "warning"),
  };
}

function drawCards(status, trouble, wanted) {
  const tags = status.tags.filter((tag) => wanted([tag.name, tag.description, tag.point], trouble.ofTag(tag)));
  const tiles = tags.map((tag) => tagTile(tag, trouble.ofTag(tag)));
  const named = status.tags.length > 0;
  show($("tags"), tiles.length ? tiles : named && h("p.panel.empty", "No tag matches."));
  $("devices-title").hidden = !named;

  const found = status.devices.filter((each) => wanted([each.name, each.bus, each.model], trouble.ofDevice(each)));
  const label = namer(status);
  const cards = found.map((each) => card(each, trouble.ofDevice(each), label));
  show($("devices"), cards.length ? cards : h("p.panel.empty", "No device matches."));
}

// In a large plant a tile filters the table. In a small one it leads to the bus's traffic.
function tile(bus, problem, status, large, chosen) {
  const devices = status.devices.filter((device) => device.bus === bus.name);
  const online = devices.filter((device) => device.quality === "good").length;
  const failing = devices.some((device) => tone(device.quality) === "fault");
  const state = !bus.up ? "down" : { fault: "fault", warning: "check" }[problem?.severity] ?? "up";
  const shade = bus.up ? (problem?.severity ?? "good") : "fault";
  const expected = devices.filter((device) => !device.disabled && !unasked(device)).length;
  const members = link.live ? `${online} of ${expected} online` : count(devices.length, "device");
  // The measured load leaves out the silences between exchanges, so it cannot show that a line is too slow.
  const overloaded = bus.planned_load > 1;
  const [label, load] = overloaded ? ["needs ", bus.planned_load] : ["load ", bus.load];
  const bar = h(`rect.${overloaded ? "warning" : ""}`, { height: 1, width: link.live ? Math.min(1, load) : 0 });
  return h(
    `${large ? "button" : "a"}.panel.bus`,
    large ? { "data-bus": bus.name, "aria-pressed": `${chosen}` } : href("traffic", { bus: bus.name }),
    h("div.title", h("h3", breakable(bus.name)), pill(state, shade)),
    h("p.meta", h("span.line", `${bus.line} · `), h(`span.fact.${failing ? "fault" : ""}`, members)),
    h("svg.bar", { viewBox: "0 0 1 1", preserveAspectRatio: "none", "aria-hidden": true }, bar),
    h(
      "p.figures",
      h("span", label, h(`b.${overloaded ? "warning" : ""}`, percent(load))),
      h("span", "errors ", h(`b.${link.live && bus.error_rate >= 0.01 ? "warning" : ""}`, percent(bus.error_rate))),
    ),
  );
}

function card(device, severity, label) {
  const points = device.disabled ? [] : Object.entries(device.points);
  const rows = points.filter(([, point]) => !isBit(point)).slice(0, ROWS);
  const bits = points.filter(([, point]) => isBit(point)).slice(0, ROWS);
  const shown = rows.length + bits.length;
  const more = shown > 0 && shown < device.point_count;
  const place = device.address_text ? `${device.bus} #${device.address_text}` : device.bus;
  const target = href("device", { name: device.name });
  const reading = ([name, point]) =>
    h("div.reading", h("span.name", label(device.name, name)), plot(device.name, name, point.state), value(point));
  const bit = ([name, point]) => h("span.bit", lamp(point), h("span.name", label(device.name, name)), value(point));
  const element = h(
    `article.panel.card.${(link.live && severity) || ""}`,
    h("div.title", h("h3", h("a", target, breakable(device.name))), quality(device, severity)),
    h("p.meta", h("span", `${device.model} · ${place}`), h("span.age", age(device))),
    h("div.readings", rows.map(reading)),
    bits.length > 0 && h("div.bits", bits.map(bit)),
    !points.length && h("p.note", note(device)),
    more && h("a.more", target, `${shown} of ${device.point_count} points shown`),
  );
  // In lines of the grid, so that short cards pack under each other.
  element.style.gridRowEnd = `span ${4 + (rows.length + Math.ceil(bits.length / 2) || 1) + more}`;
  return element;
}

function note(device) {
  if (device.disabled) return DISABLED;
  return device.model === "passthrough" ? "Clients' requests are passed through." : "It measures nothing.";
}
