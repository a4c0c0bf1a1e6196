"use strict";
// Sorts and searches the rankings. It only moves and hides rows, and never writes a name as markup.
for (const ranking of document.querySelectorAll(".ranking")) {
  const body = ranking.querySelector("tbody"), rows = [...body.rows];
  const headings = [...ranking.querySelectorAll("th")];
  const input = ranking.querySelector("input"), count = ranking.querySelector("output");
  const alphabet = new Intl.Collator(undefined, { numeric: true });
  const names = rows.map((row) =>
    [...row.querySelectorAll("td:not([data-key])")].map((cell) => cell.textContent).join("\n").toLowerCase());

  input.parentElement.hidden = false;
  input.addEventListener("input", () => {
    const wanted = input.value.trim().toLowerCase();
    rows.forEach((row, at) => { row.hidden = !names[at].includes(wanted); });
    count.value = wanted ? `${rows.filter((row) => !row.hidden).length} of ${rows.length} rows` : "";
  });

  headings.forEach((heading, at) => heading.addEventListener("click", () => {
    const isNumber = heading.classList.contains("number"), before = heading.getAttribute("aria-sort");
    const descending = before ? before === "ascending" : isNumber;
    const compare = isNumber
      ? (a, b) => a.dataset.key - b.dataset.key
      : (a, b) => alphabet.compare(a.textContent, b.textContent);
    for (const other of headings) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", descending ? "descending" : "ascending");
    const sorted = [...rows].sort((a, b) => (descending ? -1 : 1) * compare(a.cells[at], b.cells[at]));
    body.replaceChildren(...sorted);
    ranking.querySelector(".scroll").scrollTop = 0;
  }));
}
