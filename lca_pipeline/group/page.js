// Filters and sorts the table of runs. Without it, the page still shows everything.
"use strict";

const section = document.getElementById("runs");
const body = section.querySelector("tbody");
const rows = [...body.rows];
const headings = [...section.querySelectorAll("th")];
const search = section.querySelector("input");
const collator = new Intl.Collator("en", { numeric: true });

function filterRows() {
  const words = search.value.toLowerCase().split(/\s+/);
  for (const row of rows) {
    const text = `${row.cells[0].title} ${row.cells[0].textContent} ${row.cells[1].textContent}`;
    row.hidden = !words.every((word) => text.toLowerCase().includes(word));
  }
  document.getElementById("no-match").hidden = rows.some((row) => !row.hidden);
}

function sortRows(heading) {
  const isNumber = heading.classList.contains("number");
  const current = heading.getAttribute("aria-sort");
  const descending = current ? current === "ascending" : isNumber;
  const text = (row) => row.cells[heading.cellIndex].textContent;
  const value = (row) => Number(text(row).replace(/[,%]/g, "").replace("−", "-"));
  const compare = (a, b) => (isNumber ? value(a) - value(b) : collator.compare(text(a), text(b)));
  // n/a stays last in both directions.
  const unknown = rows.filter((row) => text(row) === "n/a");
  const known = rows.filter((row) => text(row) !== "n/a");
  known.sort((a, b) => (descending ? compare(b, a) : compare(a, b)));
  body.append(...known, ...unknown);
  for (const other of headings) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", descending ? "descending" : "ascending");
}

search.addEventListener("input", filterRows);
// After Back, the browser fills the field in again, and sends no input event.
addEventListener("pageshow", filterRows);
for (const heading of headings) heading.addEventListener("click", () => sortRows(heading));
