// The plant's own tags: the entries that have a name.

import { breakable, h } from "./dom.js";
import { href, isBit, known, lamp, value } from "./format.js";
import { plot } from "./trends.js";

export function tile(tag) {
  const doubted = !tag.range_fits && known(tag.state) === "good";
  const target = tag.device ? href("device", { name: tag.device }) : href("registers", { search: tag.point });
  return h(
    "a.panel.tag",
    target,
    h("h3", tag.description),
    h("p.meta", h("span", breakable(tag.name)), h("span", breakable(tag.point))),
    h(
      "div.figure",
      isBit(tag) && lamp(tag),
      value(doubted ? { ...tag, state: "wrong range" } : tag),
      !isBit(tag) && tag.device && plot(null, tag.name, doubted ? "wrong range" : tag.state),
    ),
  );
}
