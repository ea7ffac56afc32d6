// Lists of any length: only the rows in view are made, and a search box finds the others.

const ALL_ROWS = 30; // a longer list starts with its first few
const FIRST_ROWS = 15;
const MORE_ROWS = 100;

// `all` is every entry in order, `find` gives those that match a search, and `row` makes the element of one.
function showList(section, { all, find, row, noun }) {
  const [box, body, status, more] = ["input", ".rows", ".status", ".more"].map((part) => section.querySelector(part));
  let found, wanted;
  const isOpen = (entry) => entry === found[0] && (wanted !== "" || found.length === 1); // the best match, or the only row

  function extend(count) {
    const shown = body.children.length;
    body.append(...found.slice(shown, shown + count).map((entry) => row(entry, isOpen(entry))));
    const left = found.length - body.children.length;
    more.hidden = !left;
    more.textContent = `Show ${Math.min(left, MORE_ROWS)} more`;
    const total = plural(found.length, noun) + (wanted ? " found" : "");
    status.textContent = left ? `${amount(body.children.length)} of ${total}` : wanted ? total : "";
  }

  function search() {
    wanted = box.value.trim().toLowerCase();
    found = wanted ? find(wanted) : all;
    body.replaceChildren();
    extend(found.length <= ALL_ROWS ? ALL_ROWS : FIRST_ROWS);
  }

  box.addEventListener("input", search);
  more.addEventListener("click", () => extend(MORE_ROWS));
  search();
}

// An exact match comes first, or else "7" would be lost among 17, 70 and 1,700.
function named(entries, names, wanted) {
  const matches = entries.filter((entry) => names[entry].toLowerCase().includes(wanted));
  const isExact = (entry) => names[entry].toLowerCase() === wanted;
  return [...matches.filter(isExact), ...matches.filter((entry) => !isExact(entry))];
}

// The buyers with such a name, and then those that have a good or a task with such a name in the table.
// Where some buyer is meant, a good that matches only in part is not.
function buyersMatching(places, table, wanted) {
  const [buyers, names] = [named(places, DATA.names.buyers, wanted), DATA.names.items];
  const isMeant = (item) => !buyers.length || names[item].toLowerCase() === wanted;
  const items = new Set(named(range(names.length), names, wanted).filter(isMeant));
  const holders = items.size ? places.filter((place) => table.hasAny(place, items)) : [];
  return [...new Set([...buyers, ...holders])];
}

// A row that unfolds. Its content is made when it first does.
function unfolding(line, content, isOpen) {
  const entry = element("details", "entry", line);
  const fill = () => entry.append(content());
  if (isOpen) fill();
  else entry.addEventListener("toggle", fill, { once: true });
  entry.open = isOpen;
  return entry;
}

function chip({ item, units }) {
  const parts = [element("b", "", amount(units)), " ", element("bdi", "", itemName(item))];
  return coloured(element("span", isTask(item) ? "chip task" : "chip", ...parts), item);
}

function bar(share) {
  const filled = element("span");
  filled.style.width = `${100 * (share || 0)}%`;
  return filled;
}

// Each column is [heading, class, a function from a row to the cell's content], or false to leave it out.
function tableOf(columns) {
  const shown = columns.filter(Boolean);
  const cell = ([heading, className, content], row) => {
    const made = element("td", className, ...[content(row)].flat());
    made.dataset.heading = heading; // for a narrow screen, which has no room for a row of headings
    return made;
  };
  return {
    head: element("thead", "", element("tr", "", ...shown.map(([heading, className]) => element("th", className, heading)))),
    row: (row, className) => element("tr", className, ...shown.map((column) => cell(column, row))),
  };
}
