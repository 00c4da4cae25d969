// A person's marks. Each is a record {id, mark, comment, utc}, and records are only ever added: the latest stands.
// The browser keeps each under a key of its own, so two tabs cannot overwrite each other's.
const KEY_PREFIX = "selflens mark ";
const SAME_PLACE_DEG = 3 / 3600; // an object's position moves by less from one report to the next
const FORMULA = /^'*[ \n\f]*[-=+@\t\r]/; // what a spreadsheet would run, as in csv_files.py

class Marks {
  // `places` gives {ra, dec}, as text that may be empty, for each id on the page. `kept` came with the page.
  constructor(places, kept) {
    Object.assign(this, { places, kept, unsaved: [] });
    this.read();
  }

  read() {
    const stored = [];
    try {
      for (const key of Object.keys(localStorage)) {
        if (key.startsWith(KEY_PREFIX)) stored.push(JSON.parse(localStorage.getItem(key)));
      }
    } catch {} // a browser may refuse storage to a local file, which `add` reports
    const distinct = new Map();
    for (const record of [...this.kept, ...stored.filter((each) => this.isOurs(each)), ...this.unsaved]) {
      distinct.set(identity(record), record);
    }
    this.byId = new Map();
    for (const record of [...distinct.values()].sort((a, b) => Date.parse(a.utc) - Date.parse(b.utc))) {
      this.byId.set(record.id, [...this.history(record.id), record]);
    }
  }

  // Every local page shares the browser's storage, and two catalogues may both have an object 1. So a record is of
  // our object if it has the same position; or, where there is none, if it was made on a page at this address.
  isOurs(record) {
    const place = this.places.get(record?.id);
    if (!place) return false;
    if (!place.ra || !record.ra) return record.page === location.pathname;
    const east = (((place.ra - record.ra + 900) % 360) - 180) * Math.cos((place.dec * Math.PI) / 180);
    return Math.hypot(east, place.dec - record.dec) < SAME_PLACE_DEG;
  }

  history(id) {
    return this.byId.get(id) ?? [];
  }

  standing(id) {
    return this.history(id).at(-1) ?? { mark: "none", comment: "" };
  }

  // Returns false if the browser would not keep them. They then last until the page is closed.
  add(records) {
    for (const record of records) {
      const whole = { ...record, ...this.places.get(record.id), page: location.pathname };
      try {
        localStorage.setItem(KEY_PREFIX + JSON.stringify([whole.page, identity(record)]), JSON.stringify(whole));
      } catch {
        this.unsaved.push(record);
      }
    }
    this.read();
    return !this.unsaved.length;
  }

  // A new mark must stand, even if the last was made on a machine whose clock is ahead.
  give(id, mark, comment) {
    this.read();
    const time = Math.max(Date.now(), Date.parse(this.standing(id).utc) + 1 || 0);
    return this.add([{ id, mark, comment: comment.replace(/\s+/g, " ").trim(), utc: new Date(time).toISOString() }]);
  }

  // One row for each object that has ever been marked, so that a mark that was taken back is taken back elsewhere too.
  toCsv() {
    const cell = (text) => `"${(FORMULA.test(text) ? `'${text}` : text).replaceAll('"', '""')}"`;
    const rows = [...this.places].filter(([id]) => this.byId.has(id));
    const lines = rows.map(([id, { ra, dec }]) => {
      const { mark, comment, utc } = this.standing(id);
      return `${cell(id)},${ra},${dec},${mark},${cell(comment)},${utc},1\r\n`;
    });
    return ["object_id,ra,dec,mark,comment,marked_utc,format_version\r\n", ...lines].join("");
  }
}

function identity({ id, utc, mark, comment }) {
  return JSON.stringify([id, utc, mark, comment]);
}

// The records in a marks.csv, as io/marks_csv.py reads them. It throws an Error whose message is for the user.
function marksFromCsv(text, savedUtc) {
  const [headings = [], ...rows] = csvRows(text);
  const names = headings.map((heading) => heading.toLowerCase().replace(/[^a-z]/g, ""));
  if (!names.includes("objectid") || !names.includes("mark")) throw Error("it has no columns object_id and mark");
  return rows.map((row) => {
    const cell = (name) => {
      const value = (row[names.indexOf(name)] ?? "").trim();
      return value.startsWith("'") && FORMULA.test(value) ? value.slice(1) : value;
    };
    const [id, mark, date] = [cell("objectid"), cell("mark").toLowerCase() || "none", cell("markedutc") || savedUtc];
    const time = /^\d{4}-\d\d-\d\d/.test(date) ? Date.parse(date.replace(/^(.{10})[T ]([\d:.]+)$/, "$1T$2Z")) : NaN;
    if (cell("formatversion") > 1) throw Error("a newer selflens wrote it");
    if (!["good", "bad", "none"].includes(mark)) throw Error(`object ${id} has the mark "${mark}"`);
    if (Number.isNaN(time)) throw Error(`object ${id} has the date "${date}"; write it as 2027-03-01T20:15`);
    return { id, mark, comment: cell("comment").replace(/\s+/g, " "), utc: new Date(time).toISOString() };
  });
}

// A spreadsheet may have saved the file with semicolons or tabs.
function csvRows(text) {
  const separator = text.match(/[,;\t]/)?.[0] ?? ",";
  const cells = new RegExp(`(?:"((?:[^"]|"")*)"|([^${separator}\\r\\n]*))(${separator}|\\r\\n?|\\n|$)`, "gy");
  const rows = [[]];
  for (const [, quoted, bare, end] of text.matchAll(cells)) {
    rows.at(-1).push(quoted?.replaceAll('""', '"') ?? bare);
    if (end !== separator) rows.push([]);
  }
  return rows.filter((row) => row.some((cell) => cell.trim()));
}
