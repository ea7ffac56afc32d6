// Who gets what: a row for each buyer, with its whole units, if there are any, above its fractional ones.

const FOLDED_CHIPS = 8;

const allocationOf = (name, { holdings, audit }) => ({ name, audit, holdings: new RowsByBuyer(holdings) });
const FRACTIONAL = allocationOf("fractional", DATA.buyers.fractional);
const ALLOCATIONS = DATA.buyers.whole ? [allocationOf("whole", DATA.buyers.whole), FRACTIONAL] : [FRACTIONAL];

function figureCell(heading, className, ...content) {
  const cell = element("span", className, ...content);
  cell.dataset.heading = heading;
  return cell;
}

// The chips beyond the first few show once the row is unfolded.
function chips(held, leftOut = 0) {
  const [first, rest] = [held.slice(0, FOLDED_CHIPS), held.slice(FOLDED_CHIPS)];
  const more = (className, count) => count > 0 && element("i", className, `and ${amount(count)} more`);
  const unfolded = rest.length > 0 && element("span", "if-open", ...rest.map(chip));
  return [...first.map(chip), unfolded, more("if-folded", rest.length + leftOut), more("if-open", leftOut)];
}

function gets({ holdings }, place) {
  const held = holdings.of(place);
  const [tasks, goods] = [held.filter(({ item }) => isTask(item)), held.filter(({ item }) => !isTask(item))];
  const runs = tasks.length > 0 && element("span", "runs", element("i", "", "runs "), ...chips(tasks), element("i", "", "with "));
  const rest = held.length ? chips(goods, holdings.count(place) - held.length) : [element("i", "", "nothing")];
  return element("span", "gets", runs, ...rest);
}

function envy({ envy, envied, beyond }, place) {
  if (envied[place] < 0) return [element("i", "", envy[place] === "?" ? "not examined" : "nobody")];
  const remark = (text) => element("small", "", ` (${text})`);
  const left = { "": "none", "?": "not examined", "∞": "even" }[beyond?.[place]] ?? beyond?.[place];
  return [
    element("bdi", "", buyerName(envied[place])),
    " ",
    envy[place] === "∞" ? remark("gets nothing of use itself") : element("b", "", envy[place]),
    left && remark(`${left} beyond one unit`),
  ];
}

function money(place) {
  const { spent, kept, utility } = rowAt(DATA.buyers.figures, place);
  return [
    figureCell("Spent", "n spent", amount(spent), kept && element("small", "", ` keeps ${amount(kept)}`)),
    figureCell("Utility", "n utility", amount(utility)),
  ];
}

function allocationLine(allocation, place) {
  const { name, audit } = allocation;
  return element(
    "span",
    `allocation ${name}`,
    DATA.buyers.whole && element("i", "which", name),
    gets(allocation, place),
    ...(allocation === FRACTIONAL ? money(place) : []),
    audit && figureCell("Gain", "n gain", audit.gain[place].replace("?", "–")),
    audit && figureCell("Envies", "envy", ...envy(audit, place)),
  );
}

function buyerRow(place, isOpen) {
  const cells = [element("bdi", "name", buyerName(place)), ...ALLOCATIONS.map((each) => allocationLine(each, place))];
  const unfolds = hasReason(place) || ALLOCATIONS.some(({ holdings }) => holdings.count(place) > FOLDED_CHIPS);
  if (!unfolds) return element("div", "entry line", ...cells);
  const content = () => (hasReason(place) ? reason(place) : "");
  return unfolding(element("summary", "line", ...cells), content, isOpen);
}

function showBuyers(section) {
  const all = range(DATA.buyers.count);
  const find = (wanted) => buyersMatching(all, ALLOCATIONS[0].holdings, wanted);
  showList(section, { all, find, row: buyerRow, noun: "buyer" });
}
