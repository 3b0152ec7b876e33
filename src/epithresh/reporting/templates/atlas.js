"use strict";
const byId = (id) => document.getElementById(id);
const body = byId("countries").tBodies[0], rows = [...body.rows], dialog = byId("country");
const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();

function filter() {
  const text = folded(byId("search").value.trim()), kind = byId("kind").value, shown = new Set();
  for (const row of rows) {
    const named = folded(row.cells[0].textContent).includes(text);
    row.hidden = !named || !["", row.dataset.kind, row.dataset.status].includes(kind);
    if (!row.hidden) shown.add(row.dataset.iso3);
  }
  for (const mark of document.querySelectorAll("svg [data-iso3]")) {
    mark.classList.toggle("faded", !shown.has(mark.dataset.iso3));
  }
  byId("shown").textContent = `${shown.size} of ${rows.length} shown`;
}

function sort(heading) {
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const key = (row) => row.cells[heading.cellIndex].dataset.key;
  const order = "numeric" in heading.dataset ? (a, b) => a - b : (a, b) => a.localeCompare(b);
  // Countries without a value stay last in either direction.
  body.append(...[...rows].sort((a, b) => !key(a) - !key(b) || sign * order(key(a), key(b))));
}

function show(iso3) {
  const template = byId(`detail-${iso3}`);
  if (!template) return;
  byId("detail").replaceChildren(template.content.cloneNode(true));
  if (!dialog.open) dialog.showModal();
  dialog.scrollTop = 0;
}

document.addEventListener("click", ({ target }) => {
  const heading = target.closest("#countries thead button")?.parentNode, country = target.closest("[data-iso3]");
  if (heading) sort(heading);
  else if (country) show(country.dataset.iso3);
  else if (target === dialog || target.id === "close") dialog.close();
});
byId("search").addEventListener("input", filter);
byId("kind").addEventListener("change", filter);
addEventListener("hashchange", () => show(location.hash.slice(1)));
filter();
show(location.hash.slice(1));
