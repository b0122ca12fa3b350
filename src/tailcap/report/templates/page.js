"use strict";
const FIRST_ROWS = 10, SPARE_ROWS = 11; // twenty names and the row of all others must add up, also in print
const PAGE_HEIGHT = 990; // A4 within its margins, in CSS pixels, less a little for other fonts
const NARROW = 500, NARROW_LABEL = 18; // pixels of a chart, and the characters of a label in it
const LONG_WORD = /\S{32}/;

function element(tag, properties) {
  return Object.assign(document.createElement(tag), properties);
}

// A crowded summary prints in smaller type rather than on two pages.
function fit(sheet) {
  sheet.classList.add("measured");
  for (let size = 97; size > 50 && sheet.offsetHeight > PAGE_HEIGHT; size -= 3) sheet.style.setProperty("--fit", size / 100);
  sheet.classList.remove("measured");
}

// Returns the function that shows the rows that match the search: the first of them, or all.
function searchable(box, body) {
  const search = element("input", { type: "search", placeholder: "Search" });
  const count = element("span", { role: "status" });
  const more = element("button", { type: "button" });
  const tools = element("div", { className: "tools" });
  const texts = new Map([...body.rows].map((row) => [row, [...row.cells].map((cell) => cell.textContent).join(" ").toLowerCase()]));
  const least = Math.max(FIRST_ROWS, box.dataset.always ?? 0);
  const first = texts.size > least + SPARE_ROWS && !box.closest("#assumptions") ? least : Infinity;
  let all = false;
  function show() {
    const words = search.value.toLowerCase().split(/\s+/);
    let found = 0, shown = 0;
    for (const row of body.rows) {
      const matches = words.every((word) => texts.get(row).includes(word));
      found += matches;
      row.hidden = !matches || (!all && found > first);
      shown += !row.hidden;
    }
    count.textContent = shown < texts.size ? `${shown} of ${texts.size} rows` : "";
    more.hidden = found <= first;
    more.textContent = all ? "Show fewer" : `Show all ${found}`;
  }
  search.setAttribute("aria-label", `Search: ${box.querySelector("h4").textContent}`);
  search.addEventListener("input", show);
  more.addEventListener("click", () => { all = !all; show(); });
  tools.append(search, count, more);
  box.querySelector("h4").after(tools);
  show();
  return show;
}

// Figures sort from the largest and text from A. A second click reverses that, and a third undoes it. Blanks stay last.
function sortable(table, body, changed) {
  const rows = [...body.rows], headings = [...table.tHead.rows[0].cells];
  const collator = new Intl.Collator("en", { numeric: true });
  headings.forEach((heading, column) => {
    const text = heading.classList.contains("text");
    const orders = text ? ["ascending", "descending"] : ["descending", "ascending"];
    const compare = text ? collator.compare : (a, b) => a.replace(/[,%]/g, "") - b.replace(/[,%]/g, "");
    const button = element("button", { type: "button", textContent: heading.textContent.trim() });
    if (!button.textContent) button.setAttribute("aria-label", "Name");
    heading.replaceChildren(button);
    button.addEventListener("click", () => {
      const order = orders[orders.indexOf(heading.getAttribute("aria-sort")) + 1];
      const keyed = rows.map((row) => [row.cells[column].textContent.trim(), row]);
      headings.forEach((each) => each.removeAttribute("aria-sort"));
      if (order) {
        heading.setAttribute("aria-sort", order);
        keyed.sort(([a], [b]) => (a && b ? (order === "ascending" ? 1 : -1) * compare(a, b) : !a - !b));
      }
      body.append(...keyed.map(([, row]) => row));
      changed();
    });
  });
}

// On a phone a chart is drawn narrower, with smaller type, and its labels lose their middles.
function draw(chart) {
  const { data, layout } = JSON.parse(chart.dataset.figure);
  layout.width = Math.min(layout.width, chart.clientWidth || Infinity);
  if (layout.width === chart.layout?.width) return;
  if (layout.width < NARROW) {
    layout.font.size = 10;
    for (const trace of data) if (trace.mode === "text") trace.text = trace.text.map((text) => text.replace(/^(.{8,}?) (?=.{5})/, "$1<br> "));
    layout.yaxis.ticktext &&= layout.yaxis.ticktext.map((label) => {
      const letters = label.match(/&\w+;|./gsu) ?? [];
      return letters.length > NARROW_LABEL + 2 ? [...letters.slice(0, NARROW_LABEL - 6), "…", ...letters.slice(-6)].join("") : label;
    });
  }
  Plotly.newPlot(chart, data, layout, { displayModeBar: false });
}

for (const box of document.querySelectorAll(".table")) {
  const table = box.querySelector("table"), body = table.tBodies[0];
  for (const cell of table.querySelectorAll("td.text, th")) cell.classList.toggle("long", LONG_WORD.test(cell.textContent));
  const changed = body.rows.length > 10 ? searchable(box, body) : () => {};
  if (body.rows.length > 2) sortable(table, body, changed);
}
document.querySelectorAll(".sheet").forEach(fit);
const drawAll = () => document.querySelectorAll(".chart").forEach(draw);
drawAll();
addEventListener("resize", drawAll);
