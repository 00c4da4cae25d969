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
const [filter, kind, save, choose, load, shown, notice, kept] = [
  "filter", "kind", "save", "choose", "load", "shown", "notice", "kept-marks",
].map((id) => document.getElementById(id));
const places = new Map([...objects.values()].map(({ dataset: { id, ra, dec } }) => [id, { ra, dec }]));
const marks = new Marks(places, JSON.parse(kept.textContent));
// These stay on show until the filter changes. If a marked row vanished, the next would slide under the pointer.
const justMarked = new Set();

function idOf(part) {
  return objects.get(part.closest("[data-rank]").dataset.rank).dataset.id;
}

function refresh() {
  const words = filter.value.toLowerCase().split(/\s+/);
  for (const part of document.querySelectorAll("[data-rank]")) {
    const row = objects.get(part.dataset.rank);
    const { mark, comment } = marks.standing(row.dataset.id);
    const text = `${row.dataset.words} ${comment}`.toLowerCase();
    const matches = ["", row.className, mark].includes(kind.value) && words.every((word) => text.includes(word));
    part.hidden = !(matches || justMarked.has(row.dataset.id)) || (mark === "bad" && !!part.closest("#planned"));
    showMark(part, mark, comment, marks.history(row.dataset.id));
  }
  const visible = [...objects.values()].filter((row) => !row.hidden);
  const marked = [...places.keys()].filter((id) => marks.standing(id).mark !== "none");
  shown.value = `${visible.length} of ${objects.size} shown, ${marked.length} marked`;
  save.disabled = !marks.byId.size;
  document.querySelectorAll(".scroll").forEach(sayWhatIsHidden);
}

function showMark(part, mark, comment, history) {
  for (const button of part.querySelectorAll("[data-mark]")) {
    button.setAttribute("aria-pressed", button.dataset.mark === mark);
  }
  for (const input of part.querySelectorAll(".comment")) {
    input.hidden = mark === "none";
    if (input !== document.activeElement) input.value = comment;
  }
  for (const block of part.querySelectorAll(".history.marks")) {
    block.hidden = !history.length;
    const items = history.map((record) => {
      const said = record.mark === "none" ? "The mark was taken back." : `It was marked ${record.mark}.`;
      const textContent = `${record.utc.slice(0, 16).replace("T", " ")} UTC: ${said} ${record.comment}`.trim();
      return Object.assign(document.createElement("li"), { textContent });
    });
    block.querySelector("ul").replaceChildren(...items);
  }
}

// Phones draw no scroll bar until it is used.
function sayWhatIsHidden(box) {
  const rows = box.querySelectorAll("tbody tr:not([hidden])").length;
  const said = [];
  if (box.scrollHeight > box.clientHeight + 1) said.push(`This table has ${rows} rows: scroll it to see them all.`);
  if (box.scrollWidth > box.clientWidth + 1) said.push("Scroll the table sideways for more columns.");
  Object.assign(box.nextElementSibling, { hidden: !said.length, textContent: said.join(" ") });
}

function tell(text, isStored = true) {
  const warning = isStored ? "" : "This browser will not keep the marks: save them before you close the page.";
  notice.textContent = `${text} ${warning}`.trim();
  notice.hidden = !notice.textContent;
  refresh();
}

document.addEventListener("click", ({ target, detail }) => {
  if (!target.dataset.mark || detail > 1) return; // a double click means one mark
  const id = idOf(target);
  const isTakenBack = target.getAttribute("aria-pressed") === "true";
  justMarked.add(id);
  tell("", marks.give(id, isTakenBack ? "none" : target.dataset.mark, ""));
});

document.addEventListener("change", ({ target }) => {
  if (!target.matches(".comment")) return;
  const id = idOf(target);
  tell("", marks.give(id, marks.standing(id).mark, target.value));
});

save.addEventListener("click", () => {
  marks.read();
  const file = new Blob([marks.toCsv()], { type: "text/csv" });
  Object.assign(document.createElement("a"), { href: URL.createObjectURL(file), download: "marks.csv" }).click();
});

choose.addEventListener("click", () => load.click());
load.addEventListener("change", async () => {
  const [file] = load.files;
  if (!file) return;
  try {
    const records = marksFromCsv(await file.text(), new Date(file.lastModified).toISOString());
    const ours = records.filter(({ id }) => places.has(id));
    const others = ours.length < records.length ? " The rest are of objects that this page does not list." : "";
    tell(`Loaded ${ours.length} of the ${records.length} marks in ${file.name}.${others}`, marks.add(ours));
  } catch (error) {
    tell(`No marks were loaded from ${file.name}: ${error.message}.`);
  }
  load.value = "";
});

function refilter() {
  justMarked.clear();
  refresh();
}

function reread() {
  marks.read();
  refresh();
}

filter.addEventListener("input", refilter);
kind.addEventListener("change", refilter);
addEventListener("storage", reread); // another tab has marked something
addEventListener("pageshow", () => setTimeout(reread)); // after Back, the browser refills the filter only now
addEventListener("resize", () => document.querySelectorAll(".scroll").forEach(sayWhatIsHidden));
addEventListener("beforeprint", () => document.querySelectorAll(".meanings").forEach((part) => (part.open = true)));
refresh();
