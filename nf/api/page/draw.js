// Builds elements. Text only ever becomes text nodes, never markup.

export const number = n => n.toLocaleString("en");

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children.flat());
  return element;
}

export const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) => fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const label = (x, y, anchor, text, style = "") => svg("text", { x, y, "text-anchor": anchor, class: style }, text);

export function table(header, rows, empty) {
  if (rows.length === 0) return html("p", { class: "muted" }, empty);
  const style = i => ({ class: typeof rows[0][i] === "number" ? "number" : "" });
  const cell = (value, i) => html("td", style(i), typeof value === "number" ? number(value) : value || "–");
  return html("table", {},
    html("tr", {}, header.map((name, i) => html("th", style(i), name))),
    rows.map(row => html("tr", {}, row.map(cell))));
}

// roundUp returns the least of 2, 4, 6, 10, 20, 40... that is at least n.
function roundUp(n) {
  const unit = 10 ** Math.floor(Math.log10(Math.max(n, 1)));
  return [1, 2, 4, 6, 10].map(k => k * unit).find(top => top >= Math.max(n, 2));
}

// chart stacks series of {name, style, values}, a bar for each second. The last value is now.
export function chart(width, seconds, series) {
  const height = 150, left = 46, top = 8, bottom = height - 20, step = (width - left) / seconds;
  const length = series[0]?.values.length ?? 0;
  const totals = Array.from({ length }, (_, i) => series.reduce((sum, s) => sum + s.values[i], 0));
  const most = roundUp(Math.max(0, ...totals)), y = n => bottom - (bottom - top) * n / most;
  const grid = [0, most / 2, most].flatMap(n =>
    [svg("line", { x1: left, x2: width, y1: y(n), y2: y(n) }), label(left - 6, y(n) + 4, "end", number(n))]);
  const base = new Array(length).fill(0);
  const bars = series.flatMap(s => s.values.flatMap((n, i) => n === 0 ? [] : svg("rect",
    { class: s.style, x: width - (length - i) * step, width: step * 0.8, y: y(base[i] += n), height: Math.max(bottom - y(n), 1) },
    svg("title", {}, `${s.name}: ${number(n)}`))));
  return svg("svg", { width, height, role: "img", "aria-label": `at most ${Math.max(0, ...totals)} a second` }, grid, bars,
    label(left, height - 3, "start", `${seconds} s ago`), label(width, height - 3, "end", "now"));
}

export const bar = (share, style) =>
  svg("svg", { width: "100%", height: 12 }, svg("rect", { class: style, width: `${Math.max(100 * share, 0.3)}%`, height: 12, rx: 3 }));

const parties = { s1: ["eNB", "accent"], s6a: ["HSS", "c2"], s11: ["Gateway", "c3"], s10: ["Other MME", "c1"] };

// ladder draws the MME's messages, with the eNB to its left and all others to its right.
export function ladder(width, messages) {
  const others = [...new Set(messages.map(m => m.interface))].filter(link => link !== "s1");
  const left = 84, right = width - 36, mme = left + (right - left) * 0.42, row = 25, height = 34 + row * messages.length;
  const place = link => link === "s1" ? left : right - (others.length - 1 - others.indexOf(link)) * Math.min(62, width / 9);
  const party = link => parties[link] ?? [link, "c4"];
  const lifeline = (x, name) => [svg("line", { x1: x, x2: x, y1: 22, y2: height }), label(x, 14, "middle", name, "party")];
  const rungs = messages.map((m, i) => {
    const y = 46 + row * i, peer = place(m.interface), [from, to] = m.sent ? [mme, peer] : [peer, mme], back = Math.sign(from - to);
    return svg("g", { class: `rung ${party(m.interface)[1]}` },
      label(left - 12, y + 4, "end", elapsed(Date.parse(m.time) - Date.parse(messages[0].time))),
      peer < mme ? label((peer + mme) / 2, y - 6, "middle", m.name, "name") : label(mme + 12, y - 6, "start", m.name, "name"),
      svg("line", { x1: from, x2: to, y1: y, y2: y }),
      svg("path", { d: `M${to + back} ${y}l${6 * back} -2.5v5z` }));
  });
  return svg("svg", { width, height }, lifeline(mme, "MME"), ["s1", ...others].flatMap(link => lifeline(place(link), party(link)[0])), rungs);
}

export function elapsed(ms) {
  const [size, unit] = [[864e5, "d"], [36e5, "h"], [6e4, "min"], [1e3, "s"]].find(([size]) => ms >= 2 * size) ?? [1, "ms"];
  return `${Math.floor(ms / size)} ${unit}`;
}
