// Building and updating elements. A string only ever becomes a text node, never markup.

const SVG = new Set(["svg", "path", "rect"]);

export const $ = (id) => document.getElementById(id);

// h("td.number", {title: "..."}, child, ...). The attributes may be left out, and so may any child.
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = SVG.has(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  element.classList.add(...classes.filter(Boolean));
  if (children[0]?.constructor === Object) {
    for (const [name, value] of Object.entries(children.shift())) {
      if (value !== false) element.setAttribute(name, value);
    }
  }
  element.append(...nodes(children));
  return element;
}

// A name that is too long for its place folds after a _ or a dot, before it folds inside a word.
export const breakable = (name) => name.split(/(?<=[_.])/).map((part, index) => [index > 0 && h("wbr"), part]);

// Changes only what differs, so that a selection, the focus and a click outlive each second's update.
export function show(parent, ...children) {
  const wanted = nodes(children);
  const present = [...parent.childNodes];
  wanted.forEach((node, index) => {
    const old = present[index];
    if (!old) parent.append(node);
    else if (old.nodeName !== node.nodeName) old.replaceWith(node);
    else if (!old.isEqualNode(node)) update(old, node);
  });
  for (const old of present.slice(wanted.length)) old.remove();
}

function update(old, node) {
  if (node.nodeType === Node.TEXT_NODE) {
    old.textContent = node.textContent;
    return;
  }
  for (const name of old.getAttributeNames()) {
    // Whether a <details> is open is the reader's choice.
    if (name !== "open" && !node.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of node.attributes) {
    if (old.getAttribute(name) === value) continue;
    if (name === "style") old.style.cssText = value; // the content policy forbids it as an attribute
    else old.setAttribute(name, value);
  }
  show(old, ...node.childNodes);
}

function nodes(children) {
  return children
    .flat(Infinity)
    .filter((child) => child || child === 0)
    .map((child) => (child instanceof Node ? child : new Text(child)));
}

// A column is "Title" or "Title.class". On a phone each row folds, and each cell carries its title.
export function table(columns, rows, whenEmpty) {
  if (!rows.length) return h("p.panel.empty", whenEmpty);
  const heads = columns.map((column) => column.split("."));
  const cell = (content, index) => {
    const [title, ...classes] = heads[index];
    return h(["td", ...classes].join("."), { "data-title": title }, content);
  };
  return h(
    "div.panel",
    h(
      "table",
      h("thead", h("tr", heads.map(([title, ...classes]) => h(["th", ...classes].join("."), title)))),
      h("tbody", rows.map((row) => (row instanceof Node ? row : h("tr", row.map(cell))))),
    ),
  );
}

export class Pager {
  start = 0;

  constructor(element, size, onTurn) {
    this.element = element;
    this.size = size;
    element.addEventListener("click", ({ target }) => {
      if (!target.dataset.start) return;
      this.start = Number(target.dataset.start);
      onTurn();
      element.previousElementSibling.scrollIntoView();
    });
  }

  // Draws itself, and gives the items of the present page.
  page(items) {
    this.draw(items.length);
    return items.slice(this.start, this.start + this.size);
  }

  draw(total) {
    const { size } = this;
    if (this.start >= total) this.start = 0;
    const { start } = this;
    const button = (label, to) => h("button", { "data-start": to, disabled: to < 0 || to >= total }, label);
    const range = h("span", `${start + 1}–${Math.min(total, start + size)} of ${total}`);
    show(this.element, total > size && [button("Previous", start - size), range, button("Next", start + size)]);
  }
}
