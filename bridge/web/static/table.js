// A large plant in one table, with a row for each tag, each channel and each device that has neither.

import { $, Pager, breakable, h, show } from "./dom.js";
import { age, href, isBit, lamp, link, quality, value } from "./format.js";
import { judged, target } from "./tags.js";

const RANKS = { fault: 0, warning: 1 };
const collator = new Intl.Collator(undefined, { numeric: true }); // LT9 comes before LT10

// Each column's title, and what it sorts by.
const COLUMNS = {
  Tag: (row) => row.tag?.name,
  Value: (row) => row.reading?.value,
  Description: (row) => row.tag?.description,
  Device: (row) => row.device?.name,
  Point: (row) => row.point,
  Model: (row) => row.device?.model,
  Bus: (row) => row.device?.bus,
  Address: (row) => row.device?.address_text,
  State: (row) => row.device?.quality,
  Read: (row) => row.device?.age_seconds,
};

export function plantTable(redraw) {
  const pager = new Pager($("row-pager"), 100, redraw);
  let [sorted, direction] = [null, 1]; // at first, in the order of the plant file
  $("rows").addEventListener("click", (event) => {
    const { sort } = event.target.dataset;
    if (!sort) return;
    [sorted, direction, pager.start] = [sort, sort === sorted ? -direction : 1, 0];
    redraw();
  });

  function compare(a, b) {
    const byTrouble = (RANKS[a.severity] ?? 2) - (RANKS[b.severity] ?? 2);
    if (byTrouble || !sorted) return byTrouble;
    const [x, y] = [a, b].map((row) => COLUMNS[sorted](row) ?? null);
    if (x === null || y === null) return (x === null) - (y === null);
    return direction * (typeof x === "number" && typeof y === "number" ? x - y : collator.compare(x, y));
  }

  function head(title) {
    const order = title === sorted && (direction > 0 ? "ascending" : "descending");
    return h(`th.${title.toLowerCase()}-column`, { "aria-sort": order }, h("button", { "data-sort": title }, title));
  }

  return {
    pager,
    draw(status, trouble, wanted) {
      const found = rows(status, trouble).filter(({ tag, device, point, severity }) =>
        wanted([tag?.name, tag?.description, `${device?.name ?? ""}.${point}`, device?.bus, device?.model], severity, device),
      );
      const named = status.tags.length > 0;
      const body = pager.page(found.sort(compare)).map((row) => line(row, trouble, named));
      const titles = h("thead", h("tr", Object.keys(COLUMNS).map(head)));
      const table = h(named ? "table" : "table.untagged", titles, h("tbody", body));
      show($("rows"), body.length ? h("div.panel", table) : h("p.panel.empty", "Nothing matches."));
    },
  };
}

function rows(status, trouble) {
  const tagsOf = new Map([[null, []], ...status.devices.map((device) => [device.name, []])]);
  for (const tag of status.tags) tagsOf.get(tag.device).push(tag);
  const tagRow = (tag, device) => {
    const point = device ? tag.point.slice(device.name.length + 1) : tag.point;
    const severity = trouble.ofTag(tag) ?? (device && trouble.ofDevice(device));
    return { tag, device, point, reading: judged(tag), severity };
  };
  const ofDevice = (device) => {
    const named = tagsOf.get(device.name).map((tag) => tagRow(tag, device));
    const severity = trouble.ofDevice(device);
    const points = Object.entries(device.disabled ? {} : device.points);
    const unnamed = points.filter(([name]) => !named.some((row) => row.point === name));
    // The channels are the first quantity and those that differ from it only by their number.
    const stem = (name) => name?.replace(/\d+$/, "");
    const first = stem(points.find(([, reading]) => !isBit(reading))?.[0]);
    const channels = unnamed.filter(([name]) => stem(name) === first);
    const bits = unnamed.filter(([name, reading]) => isBit(reading) && stem(name) !== first);
    const all = [...named, ...channels.map(([point, reading]) => ({ device, point, reading, severity }))];
    if (bits.length) all.push({ device, point: bits.map(([name]) => name).join(" "), bits, severity });
    return all.length ? all : [{ device, point: "", severity }];
  };
  return [...status.devices.flatMap(ofDevice), ...tagsOf.get(null).map((tag) => tagRow(tag))];
}

function line({ tag, device, point, reading, bits, severity }, trouble, named) {
  const bit = ([name, each]) => h("span.bit", lamp(each), h("span.name", name), value(each));
  const values = bits
    ? [h("td.bits-column", { colspan: named ? 2 : 1 }, h("div.bits", bits.map(bit)))]
    : [
        h("td.value-column", reading && [isBit(reading) && lamp(reading), value(reading)]),
        h("td.description-column", tag?.description),
      ];
  return h(
    `tr.${(link.live && severity) || ""}`,
    h("td.tag-column", tag && h("a", target(tag), breakable(tag.name))),
    values,
    h("td.device-column", device && h("a", href("device", { name: device.name }), breakable(device.name))),
    h("td.point-column", !bits && breakable(point)),
    h("td.model-column", device?.model),
    h("td.bus-column", device?.bus),
    h("td.address-column", device?.address_text),
    h("td.state-column", device && quality(device, trouble.ofDevice(device))),
    h("td.read-column", device && age(device)),
  );
}
