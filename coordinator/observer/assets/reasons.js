// Why a buyer gets what it does: a sentence, and a table of what it could have had.

const CHOICES = new RowsByBuyer(DATA.reasons?.choices);
const OPTIONS = new RowsByBuyer(DATA.reasons?.options);
const KEPT_MONEY = -1;

const hasReason = (place) => place < (DATA.reasons?.summaries.length ?? 0);
const orDash = (number) => (number ? amount(number) : "–");
const limitCell = (limit, binds) => (limit == null ? [] : [binds && element("span", "badge binds", "binds"), " ", amount(limit)]);

// Of a buyer without limits: a row for each of its values.
function choicesTable(rows) {
  const hasShares = rows[0].share != null;
  const merit = (row) => (hasShares ? row.share : row.rate);
  const best = Math.max(...rows.map(merit));
  const { head, row } = tableOf([
    ["Good", "", ({ item }) => (item === KEPT_MONEY ? element("i", "", "money kept") : itemName(item))],
    ["Value", "n", ({ value }) => amount(value)],
    ["Price", "n", ({ item }) => amount(item === KEPT_MONEY ? 1 : DATA.goods.figures.price[item])],
    [hasShares ? "Share of its budget" : "Value per unit of money", "n merit", (choice) => amount(merit(choice))],
    ["", "bar", (choice) => bar(merit(choice) / best)],
    ["Spent", "n", ({ spent }) => orDash(spent)],
    rows.some(({ cap }) => cap != null) && ["Cap", "n", ({ cap, binds }) => limitCell(cap, binds)],
  ]);
  const body = rows.sort((a, b) => merit(b) - merit(a)).map((choice) => row(choice, choice.spent ? "" : "passed"));
  return element("table", "choices", head, element("tbody", "", ...body));
}

// Of a buyer with limits or tasks: a row for each task or good.
function optionsTable(rows) {
  const merit = (row) => row.surplus ?? row.value;
  const most = Math.max(...rows.map(({ units }) => units));
  const { head, row } = tableOf([
    [isTask(rows[0].item) ? "Task" : "Good", "", ({ item }) => itemName(item)],
    ["Value", "n", ({ value }) => amount(value)],
    ["Cost", "n", ({ cost }) => amount(cost)],
    rows[0].surplus != null && ["Surplus", "n", ({ surplus }) => amount(surplus)],
    ["Units", "n", ({ units }) => orDash(units)],
    ["", "bar", ({ units }) => bar(units / most)],
    rows.some(({ limit }) => limit != null) && ["Limit", "n", ({ limit, binds }) => limitCell(limit, binds)],
  ]);
  const body = rows.sort((a, b) => merit(b) - merit(a)).map((option) => row(option, option.units ? "" : "passed"));
  return element("table", "options", head, element("tbody", "", ...body));
}

function reason(place) {
  const [table, draw] = OPTIONS.count(place) ? [OPTIONS, optionsTable] : [CHOICES, choicesTable];
  const [rows, count] = [table.of(place), table.count(place)];
  const cut = `These are ${rows.length} of its ${amount(count)} choices: those that it takes most of, then the best of the rest.`;
  return element(
    "div",
    "why",
    element("p", "", DATA.buyers.whole && element("b", "", "Why these fractional units? "), DATA.reasons.summaries[place]),
    count > 0 && draw(rows),
    count > rows.length && element("p", "note", cut),
  );
}
