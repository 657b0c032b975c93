// Elements and number formats. Strings only ever become text nodes or attribute values.

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value == null || value === false) continue;
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    // The page's policy forbids style attributes, but not properties.
    else if (name === "style") Object.entries(value).forEach((each) => node.style.setProperty(...each));
    else node.setAttribute(name, value === true ? "" : value);
  }
  for (const child of children.flat(Infinity)) if (child != null && child !== false) node.append(child);
  return node;
}

const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

function replace(node, ...children) {
  node.replaceChildren();
  return fill(node, {}, children);
}

const MISSING = "–";
const count = (value) => value?.toLocaleString("en-US") ?? MISSING;
const counted = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;
const fixed = (digits) => (value) => value?.toFixed(digits) ?? MISSING;
const percent = (share) => (share == null ? MISSING : `${+(100 * share).toPrecision(3)}%`);
const sum = (values) => values.reduce((total, value) => total + value, 0);
const largest = (values) => values.reduce((most, value) => Math.max(most, value), -Infinity);
const smallest = (values) => values.reduce((least, value) => Math.min(least, value), Infinity);

function rate(value) {
  if (value == null) return MISSING;
  return value && value < 0.001 ? value.toExponential(1) : String(+value.toPrecision(2));
}

function bases(value) {
  const [unit, name] = [[1e9, "Gb"], [1e6, "Mb"], [1e3, "kb"]].find(([size]) => value >= size) ?? [1, "bp"];
  return `${+(value / unit).toPrecision(3)} ${name}`;
}

const card = (title, note, ...children) =>
  html("div", { class: "card" }, title && html("h3", {}, title), note && html("p", {}, note), children);
const pair = (...cards) => html("div", { class: "pair" }, cards);
const empty = (...text) => html("p", { class: "empty" }, text);
const swatch = (paint) => html("i", typeof paint === "string" ? { class: `swatch ${paint}` } : { ...paint, class: "swatch kind" });
const legend = (...entries) =>
  html("div", { class: "legend" }, entries.filter(Boolean).map(([paint, name]) => html("span", {}, swatch(paint), name)));
const meter = (share) => html("span", { class: "meter" }, html("i", { style: { width: `${100 * Math.min(share ?? 0, 1)}%` } }));
const checkbox = (name, onchange) =>
  html("label", {}, html("input", { type: "checkbox", onchange: (event) => onchange(event.target.checked) }), " ", name);

/** Return a definition list. Each entry is a name, a value, and whether it takes a whole line. */
function facts(entries) {
  const known = entries.filter(([, value]) => value != null && value !== "");
  return html("dl", { class: "facts" }, known.map(([name, value, isWide]) =>
    html("div", { class: isWide && "wide" }, html("dt", {}, name), html("dd", {}, value))));
}

/** Show something over the page. Escape closes it, and the focus returns to where it was. */
function popUp(name, content) {
  const close = html("form", { method: "dialog" }, html("button", {}, "Close"));
  const dialog = html("dialog", { "aria-label": name, onclose: () => dialog.remove() }, close, content);
  document.body.append(dialog);
  dialog.showModal();
}
