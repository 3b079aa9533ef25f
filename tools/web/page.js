// The page's data, and ways to build elements and to word numbers. Strings given to these
// functions always become text nodes, so a name from the data can never become markup.
"use strict";

const page = (() => {
  function fill(node, attributes, children) {
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    node.append(...children);
    return node;
  }
  const html = (tag, attributes = {}, ...children) =>
    fill(document.createElement(tag), attributes, children);
  const svg = (tag, attributes = {}, ...children) =>
    fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

  function table(headings, rows) {
    const row = (tag, cells) => html("tr", {}, ...cells.map((cell) => html(tag, {}, cell)));
    const body = html("tbody", {}, ...rows.map((cells) => row("td", cells)));
    const head = html("thead", {}, row("th", headings));
    return html("div", { class: "scroll" }, html("table", {}, head, body));
  }

  const tip = html("div", { class: "tooltip", hidden: "" });
  document.body.append(tip);

  // While the pointer is over `target`, shows the lines that `describe(event)` returns, if any.
  function tooltip(target, describe) {
    target.addEventListener("pointerleave", () => (tip.hidden = true));
    target.addEventListener("pointermove", (event) => {
      const lines = describe(event);
      tip.hidden = !lines;
      if (!lines) return;
      tip.replaceChildren(...lines.map((line) => html("div", {}, line)));
      const place = (at, size, room) => Math.max(0, at + size + 28 > room ? at - size - 14 : at + 14);
      tip.style.left = "0";
      tip.style.top = `${place(event.clientY, tip.offsetHeight, innerHeight)}px`;
      tip.style.left = `${place(event.clientX, tip.offsetWidth, innerWidth)}px`;
    });
  }

  // Calls `draw(width)` now, and again whenever the container's width changes.
  function responsive(container, draw) {
    let width = container.clientWidth;
    draw(width);
    addEventListener("resize", () => {
      if (container.clientWidth !== width) draw((width = container.clientWidth));
    });
  }

  const data = JSON.parse(document.getElementById("data").textContent);
  return { data, html, svg, table, tooltip, responsive };
})();

const format = (() => {
  const rounded = (value) => String(Number(value.toPrecision(value >= 1000 ? 4 : 3)));
  function scaled(value, base, units) {
    let index = 0;
    for (; Math.abs(value) >= base && index + 1 < units.length; index++) value /= base;
    return rounded(value) + units[index];
  }
  function seconds(value) {
    if (value === 0) return "0";
    if (value < 1) return scaled(value * 1e6, 1000, [" µs", " ms"]);
    return value < 600 ? `${rounded(value)} s` : scaled(value / 60, 60, [" min", " h"]);
  }
  return {
    count: (value) => Math.round(value).toLocaleString("en-US"),
    compact: (value) => scaled(value, 1000, ["", "k", "M", "G", "T"]),
    bytes: (value) => (value ? scaled(value, 1024, [" B", " KiB", " MiB", " GiB", " TiB"]) : "0"),
    percent: (share) => `${rounded(share * 100)}%`,
    seconds,
  };
})();
