// Every point of one device.

import { $, breakable, h, show, table } from "./dom.js";
import { count, duration, href, prose, value } from "./format.js";
import { DISABLED, age, quality } from "./overview.js";
import { plot } from "./trends.js";

const KINDS = { measured: "Measured", output: "Outputs", setting: "Settings", identity: "Identity" };

export function device() {
  let name;
  return {
    open: (parameters) => (name = parameters.get("name") ?? ""),
    request: () => `api/device?${new URLSearchParams({ name })}`,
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
        `address ${device.address} on ${device.bus}`,
        !device.disabled && schedule(device.poll_seconds),
        count(device.polls, "good poll"),
        count(device.errors, "error"),
        age(device) && `read ${age(device)}`,
      ];
      show(
        $("device"),
        h(
          "div.tools",
          h("h2", name, " ", quality(device, problem)),
          h("a", href("registers", { search: `${name}.` }), "Its registers"),
          h("a", href("traffic", { bus: device.bus, device: name }), "Its traffic"),
        ),
        h("p.note", device.disabled && DISABLED),
        h("p.meta", facts.filter(Boolean).join(" · ")),
        h("p.meta", !device.disabled && device.periods && periods(device.periods)),
        h("p.meta", device.problem && ["Last failure: ", prose(device.problem)]),
        Object.entries(KINDS).map(([kind, title]) => {
          const rows = Object.entries(device.points)
            .filter(([, point]) => point.kind === kind)
            .map(([key, point]) => [breakable(key), value(point), plot(name, key, point.state), point.description]);
          return rows.length > 0 && [h("h2", title), table(["Point.key", "Value.number", ".plot", ".soft.wide"], rows)];
        }),
      );
    },
  };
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

function schedule(seconds) {
  if (seconds === null) return "read on demand";
  return seconds ? `polled every ${seconds} s` : "polled as fast as the line allows";
}
