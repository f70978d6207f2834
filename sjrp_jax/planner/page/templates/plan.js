"use strict";
// The table and the charts of a plan. Users' text only ever enters the page as text nodes.
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const PAGE = 25, WIDTH = 430, HEIGHT = 150, LEFT = 46, RIGHT = 8, TOP = 22, BOTTOM = 22;
const everyItem = data.item.map((_, item) => item);
const supplierOf = data.supplier.map((index) => data.suppliers[index]);
const searchable = everyItem.map((item) => plain(`${data.item[item]}\n${supplierOf[item]}`));
const collator = new Intl.Collator("en", { numeric: true });
const number = new Intl.NumberFormat("en").format;
const money = new Intl.NumberFormat("en", { minimumFractionDigits: 2 }).format;
const short = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 }).format;

const columns = [
  { title: "Item", values: data.item, text: true },
  { title: "Order", values: data.order },
  { title: "Value", values: data.value, format: money, optional: true },
  { title: "Forecast", values: data.forecast },
  { title: "Cover", values: data.cover },
  { title: "Run-out", values: data.chance, format: (share) => `${Math.round(100 * share)}%`, alarm: 0.5 },
  { title: "On hand", values: data.onHand },
  { title: "On order", values: data.onOrder, optional: true },
  ...["Min", "Max", "Your min", "Your max"].map((title, at) => ({ title, values: data.levels[at] ?? [], optional: true })),
  { title: "Expiring", values: data.expiring, optional: true },
  { title: "Not for sale", values: data.unsellable, optional: true },
  { title: "Supplier", values: supplierOf, text: true, optional: true },
  { title: "Note", values: data.note, text: true, optional: true },
].filter((column) => !column.optional || column.values.some(Boolean));
const filters = {
  all: () => true,
  ordered: (item) => data.order[item] > 0,
  never: (item) => data.never[item],
};
for (const [key, items] of Object.entries(data.lists)) filters[key] = Set.prototype.has.bind(new Set(items));
const view = { column: null, direction: 1, first: 0, sorted: everyItem };

function plain(text) {
  return text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
}

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

function html(tag, attributes, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

const SVG = new DOMParser().parseFromString("<svg>", "text/html").body.firstChild.namespaceURI;

function svg(tag, attributes, ...children) {
  return fill(document.createElementNS(SVG, tag), attributes, children);
}

function ticks(low, high) {
  const rough = (high - low) / 4, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, k) => (first + k) * step || 0);
}

// Draws `past`, then a band at the `steps` that follow it. `marker` is a step to point out,
// and each of the `events` a name with its first step and the one after its last.
function chart(title, labels, past, [low, mean, high], steps, marker, events = []) {
  const top = Math.max(1, ...past, ...high, ...mean);
  const bottom = Math.max(Math.min(0, ...low), -Math.max(top / 3, -Math.min(...mean.slice(0, mean.indexOf(Math.max(...mean)) + 1))));
  const x = (step) => LEFT + ((WIDTH - LEFT - RIGHT) * step) / Math.max(labels.length - 1, 1);
  const y = (units) => TOP + ((HEIGHT - TOP - BOTTOM) * (top - units)) / (top - bottom);
  const point = (units, step) => `${x(step).toFixed(1)} ${y(units).toFixed(1)}`;
  const ahead = (values) => values.map((units, k) => point(units, past.length + steps[k]));
  const sales = past.map((units, step) => {
    if (units === null) return "";
    return (past[step - 1] ?? null) === null ? `M${point(units, step)}h0` : `L${point(units, step)}`;
  });
  const parts = [svg("text", { x: LEFT, y: 13 }, title)];
  if (bottom < 0) {
    const size = { width: WIDTH - LEFT - RIGHT, height: y(bottom) - y(0) };
    parts.push(svg("rect", { class: "short", x: LEFT, y: y(0), ...size }));
  }
  for (const [name, first, stop] of events) {
    const left = Math.max(x(first - 0.5), LEFT), width = Math.min(x(stop - 0.5), WIDTH - RIGHT) - left;
    parts.push(svg("rect", { class: "event", x: left, y: TOP, width, height: y(bottom) - TOP }, svg("title", {}, name)));
  }
  for (const tick of ticks(bottom, top)) {
    parts.push(svg("path", { class: "grid", d: `M${LEFT} ${y(tick)}H${WIDTH - RIGHT}` }));
    parts.push(svg("text", { x: LEFT - 6, y: y(tick) + 4, "text-anchor": "end" }, short(tick)));
  }
  const last = labels.length - 1;
  for (const [step, anchor] of [[0, "start"], [Math.round(last / 2), "middle"], [last, "end"]]) {
    if (anchor === "middle" && last < 4) continue;
    parts.push(svg("text", { x: x(step), y: HEIGHT - 5, "text-anchor": anchor }, labels[step]));
  }
  // An inner <svg> cuts off what falls below the axis.
  parts.push(svg("svg", { height: HEIGHT - BOTTOM + 1 },
    svg("path", { class: "sales", d: sales.join("") }),
    svg("path", { class: "band", d: `M${[...ahead(low), ...ahead(high).reverse()].join("L")}Z` }),
    svg("path", { class: "expected", d: `M${ahead(mean).join("L")}` }),
  ));
  if (marker <= last) parts.push(svg("path", { class: "marker", d: `M${x(marker)} ${TOP}V${y(bottom)}` }));
  return svg("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": title }, ...parts);
}

function figure(item) {
  const sales = data.sales[item], next = data.nextOrder[data.supplier[item]];
  const arrival = next === null || data.never[item] ? Infinity : next + data.leadTime[item];
  const order = data.order[item] ? `order ${number(data.order[item])}` : "no order today";
  const today = data.never[item] ? data.note[item] : order;
  const own = (band) => band.map((values) => values[item]);
  const demand = own(data.demand), steps = demand[0].map((_, step) => step);
  // Each period gives the stock two points: after its delivery, and after its demand.
  const shown = steps.slice(0, Math.max(Math.ceil(1.3 * arrival), 4));
  const stock = own(data.stock).map((ends) => [
    data.onHand[item],
    ...shown.flatMap((step) => [(ends[step - 1] ?? data.onHand[item]) + (data.arrivals[item][step] ?? 0), ends[step]]),
  ]);
  const times = [0, ...shown.flatMap((step) => [step, step + 1])];
  const dates = data.labels.slice(sales.length, sales.length + shown.length + 1);
  const events = data.events.flatMap(({ name, runs }) => (runs.all ?? runs[item] ?? []).map((run) => [name, ...run]));
  const added = data.events.filter((event) => event.added[item]).map((event) => ` · ${event.name} ${event.added[item]}`);
  return html("figure", { id: `item-${item}` },
    html("figcaption", {}, html("bdi", {}, data.item[item]), html("span", { class: "quiet" }, ` · ${today}`, ...added)),
    html("div", { class: "panels" },
      chart(`Sales and forecast, units a ${data.period}`, data.labels.slice(0, -1), sales, demand, steps, Infinity, events),
      chart("Projected stock", dates, [], stock, times, arrival),
    ),
  );
}

function cell(column, item) {
  const value = column.values[item];
  if (column === columns[0]) return html("td", {}, html("a", { href: `#item-${item}` }, value));
  if (column.text) return html("td", { class: "text", title: value }, value);
  const text = value === null ? "–" : (column.format ?? number)(value);
  return html("td", value >= column.alarm ? { class: "alarm" } : {}, text);
}

function show(first = 0) {
  const words = plain(byId("search").value).split(/\s+/), passes = filters[byId("filter").value];
  const found = view.sorted.filter((item) => passes(item) && words.every((word) => searchable[item].includes(word)));
  const page = found.slice(first, first + PAGE);
  view.first = first;
  byId("table").tBodies[0].replaceChildren(...page.map((item) => html("tr", {}, ...columns.map((column) => cell(column, item)))));
  byId("charts").replaceChildren(...page.map(figure));
  byId("shown").textContent = found.length ? `${number(first + 1)}–${number(first + page.length)} of ${number(found.length)}` : "No item matches";
  byId("back").disabled = first === 0;
  byId("forward").disabled = first + PAGE >= found.length;
}

function sortBy(column) {
  view.direction = view.column === column ? -view.direction : column.text ? 1 : -1;
  view.column = column;
  const key = (item) => column.values[item] ?? Number.MAX_VALUE;  // Cover with no demand is endless.
  const compare = column.text ? collator.compare : (a, b) => a - b;
  view.sorted = [...everyItem].sort((a, b) => view.direction * compare(key(a), key(b)));
  for (const other of columns) other.heading.removeAttribute("aria-sort");
  column.heading.setAttribute("aria-sort", view.direction > 0 ? "ascending" : "descending");
  show();
}

for (const column of columns) {
  column.heading = html("th", {}, html("button", {}, column.title));
  column.heading.onclick = () => sortBy(column);
}
byId("table").tHead.append(html("tr", {}, ...columns.map((column) => column.heading)));
byId("search").oninput = byId("filter").onchange = () => show();
byId("back").onclick = () => show(view.first - PAGE);
byId("forward").onclick = () => show(view.first + PAGE);
for (const link of document.querySelectorAll("[data-list]")) {
  link.onclick = () => {
    byId("filter").value = link.dataset.list;
    byId("search").value = "";
    show();
  };
}
view.sorted = [...everyItem].sort((a, b) => (data.order[b] > 0) - (data.order[a] > 0));
show();
