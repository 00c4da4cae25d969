// Sorting. Empty cells stay last, and ids are compared as text.
const collator = new Intl.Collator("en", { numeric: true });
for (const table of document.querySelectorAll("table.list")) {
  const headings = [...table.tHead.rows[0].cells];
  headings.forEach((heading, column) => {
    heading.querySelector("button").addEventListener("click", () => {
      const direction = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      headings.forEach((other) => other.removeAttribute("aria-sort"));
      heading.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
      const rows = [...table.tBodies[0].rows].sort((rowA, rowB) => {
        const [a, b] = [rowA.cells[column], rowB.cells[column]];
        if (!a.textContent || !b.textContent) return !a.textContent - !b.textContent;
        if (a.dataset.value && b.dataset.value) return direction * (a.dataset.value - b.dataset.value);
        return direction * collator.compare(a.textContent, b.textContent);
      });
      table.tBodies[0].append(...rows);
    });
  });
}

// The filter and the marks. An object's rows and its section share a `data-rank`.
const objects = new Map([...document.querySelectorAll("#ranking tbody tr")].map((row) => [row.dataset.rank, row]));
const [filter, kind, save, shown] = ["filter", "kind", "save", "shown"].map((id) => document.getElementById(id));
const storageKey = `selflens marks ${document.documentElement.dataset.run}`;
let marks = new Map();
try {
  marks = new Map(JSON.parse(localStorage.getItem(storageKey)));
} catch {} // a browser may refuse storage to a local file; the marks then last until the page is closed

function refresh() {
  const words = filter.value.toLowerCase().split(/\s+/);
  for (const part of document.querySelectorAll("[data-rank]")) {
    const row = objects.get(part.dataset.rank);
    const mark = marks.get(row.dataset.id) ?? "unmarked";
    const text = row.dataset.words.toLowerCase();
    part.hidden = !(["", row.className, mark].includes(kind.value) && words.every((word) => text.includes(word)));
    for (const button of part.querySelectorAll("[data-mark]")) {
      button.setAttribute("aria-pressed", button.dataset.mark === mark);
    }
  }
  const visible = [...objects.values()].filter((row) => !row.hidden);
  shown.value = `${visible.length} of ${objects.size} shown, ${marks.size} marked`;
  save.disabled = !marks.size;
}

document.addEventListener("click", ({ target }) => {
  if (!target.dataset.mark) return;
  const { id } = objects.get(target.closest("[data-rank]").dataset.rank).dataset;
  if (marks.get(id) === target.dataset.mark) marks.delete(id);
  else marks.set(id, target.dataset.mark);
  try {
    localStorage.setItem(storageKey, JSON.stringify([...marks]));
  } catch {}
  refresh();
});

save.addEventListener("click", () => {
  // `data-id` already has the apostrophe that keeps a spreadsheet from running a name.
  const lines = [...objects.values()]
    .map((row) => row.dataset)
    .filter(({ id }) => marks.has(id))
    .map(({ id, ra, dec }) => `"${id.replaceAll('"', '""')}",${ra},${dec},${marks.get(id)}\r\n`);
  const file = new Blob(["object_id,ra,dec,mark\r\n", ...lines], { type: "text/csv" });
  Object.assign(document.createElement("a"), { href: URL.createObjectURL(file), download: "marks.csv" }).click();
});

filter.addEventListener("input", refresh);
kind.addEventListener("change", refresh);
refresh();
