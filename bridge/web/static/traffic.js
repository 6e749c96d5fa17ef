// The frames of one bus, newest first.

import { $, h, show, table } from "./dom.js";
import { count, fineClock, link } from "./format.js";

const KEPT = 5000; // exchanges, for the download
const SHOWN = 100;
const COLUMNS = ["Time.mono.soft", "Device", "Request.wide", "Reply.wide", "Duration.number.soft"];

export function traffic({ refresh, redraw }) {
  let [bus, device, started] = [null, "", null];
  let log = []; // oldest first
  let paused = false;

  const chosen = () =>
    log.filter((each) => (!device || each.device === device) && !($("traffic-failed").checked && each.outcome === "ok"));

  function watch(name, only = "") {
    if (name !== bus) log = [];
    [bus, device, paused] = [name, only, false];
  }

  $("traffic-bus").addEventListener("change", ({ target }) => {
    watch(target.value);
    redraw();
    refresh();
  });
  $("traffic-device").addEventListener("change", ({ target }) => {
    device = target.value;
    redraw();
  });
  $("traffic-failed").addEventListener("change", redraw);
  $("traffic-pause").addEventListener("click", () => {
    paused = !paused;
    redraw();
    refresh();
  });
  $("traffic-download").addEventListener("click", () => download(bus, chosen()));
  $("traffic-pcap").addEventListener("click", () => save(`api/traffic.pcap?${new URLSearchParams({ bus })}`, bus, "pcap"));

  return {
    open: (parameters) => parameters.has("bus") && watch(parameters.get("bus"), parameters.get("device") ?? ""),
    request: () =>
      bus !== null && !paused && `api/traffic?${new URLSearchParams({ bus, after: log.at(-1)?.number ?? 0 })}`,
    receive(status, { exchanges }) {
      const last = log.at(-1)?.number;
      if (exchanges.length && last) {
        // Numbers start again with the bridge, and with a bus that a reload replaces.
        const skipped = exchanges[0].number - last - 1;
        if (skipped < 0 || status.started !== started) exchanges[0].gap = "the bus was restarted";
        else if (skipped) exchanges[0].gap = `${count(skipped, "exchange")} not captured`;
      }
      if (exchanges.length) started = status.started;
      log = [...log, ...exchanges].slice(-KEPT);
    },
    draw(status) {
      const current = status.buses.find((each) => each.name === bus) ?? status.buses[0];
      if (current && current.name !== bus) {
        watch(current.name);
        refresh();
      }
      const names = status.devices.filter((each) => each.bus === bus).map((each) => each.name);
      if (!names.includes(device)) device = "";
      offer($("traffic-bus"), status.buses.map((each) => [each.name, each.name]), bus);
      offer($("traffic-device"), [["", "All devices"], ...names.map((name) => [name, name])], device);
      show($("traffic-pause"), paused ? "Resume" : "Pause");
      const state = paused ? "paused" : link.live ? "live" : "not live";
      const facts = current && `${current.port} · ${current.line} · ${count(log.length, "exchange")} kept · ${state}`;
      const rows = chosen().slice(-SHOWN).reverse().flatMap(rowsOf);
      show($("frames"), h("p.meta", facts), table(COLUMNS, rows, "No exchange to show yet."));
    },
  };
}

function offer(select, options, chosen) {
  show(select, options.map(([value, label]) => h("option", { value }, label)));
  if (select.value !== chosen) select.value = chosen;
}

function rowsOf({ device, frames: [request, reply], seconds, outcome, gap }) {
  const frame = (each, shade) => each && [h("code", each.data), h(`small.${shade}`, each.meaning)];
  const row = [
    fineClock(request.time),
    device ?? "broadcast",
    frame(request, ""),
    frame(reply, outcome === "ok" ? "" : "fault"),
    `${(1000 * seconds).toFixed(1)} ms`,
  ];
  return gap ? [row, h("tr.gap", h("td", { colspan: COLUMNS.length }, gap))] : [row];
}

// Plain text, a frame to a line. Each line starts with a time or a #, whatever a name or a frame holds.
function download(bus, exchanges) {
  const lines = exchanges.flatMap(({ device, frames, gap }) => [
    ...(gap ? [`# ${gap}`] : []),
    ...frames.map(({ time, direction, data, meaning }) =>
      [new Date(1000 * time).toISOString(), device ?? "broadcast", direction, data, meaning].join("  "),
    ),
  ]);
  const oneLine = (line) => `${line.replace(/[\p{Cc}\p{Zl}\p{Zp}]/gu, "\ufffd").trimEnd()}\n`;
  const url = URL.createObjectURL(new Blob([`# bus ${bus}`, ...lines].map(oneLine), { type: "text/plain" }));
  save(url, bus, "txt");
  setTimeout(() => URL.revokeObjectURL(url), 60_000);
}

function save(href, bus, ending) {
  const stamp = new Date().toISOString().replace(/[-:]|\.\d+/g, "");
  h("a", { href, download: `traffic-${String(bus).replace(/\W+/g, "_")}-${stamp}.${ending}` }).click();
}
