// A heading's button sorts the rows by its column, and the search box filters them by their labels.
const table = document.querySelector("table");
const rows = [...table.tBodies];
const collator = new Intl.Collator(undefined, { numeric: true });

function sortBy(heading) {
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  rows.sort((...pair) => {
    const [a, b] = pair.map((row) => row.rows[0].cells[heading.cellIndex]);
    const [x, y] = [a.dataset.key, b.dataset.key];
    if (x === undefined) return sign * collator.compare(a.textContent, b.textContent);
    // A row with no number goes last either way.
    return x === "" || y === "" ? (x === "") - (y === "") : sign * (x - y);
  });
  table.append(...rows);
}

for (const button of table.tHead.querySelectorAll("button")) {
  button.addEventListener("click", () => sortBy(button.parentNode));
}
document.querySelector("input").addEventListener("input", (event) => {
  const words = event.target.value.toLowerCase().split(/\s+/);
  for (const row of rows) {
    const labels = [...row.querySelectorAll("th")].map((cell) => cell.textContent).join(" ");
    row.hidden = !words.every((word) => labels.toLowerCase().includes(word));
  }
});
