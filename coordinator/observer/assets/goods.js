// The prices: a row for each good.

function showGoods(section) {
  const { order, figures } = DATA.goods;
  const topPrice = (figures.price ?? []).reduce((top, price) => Math.max(top, price), 0);
  const { head, row } = tableOf([
    ["Good", "name", ({ good }) => element("bdi", "", itemName(good))],
    ["Price of a unit", "n price", ({ price }) => amount(price)],
    ["", "bar", ({ good, price }) => coloured(bar(price / topPrice), GOOD_COUNT <= COLOURS ? good : 0)],
    figures.reserve && ["Reserve", "n", ({ reserve }) => orDash(reserve)],
    ["Units sold", "n", ({ sold }) => amount(sold)],
    figures.unsold && ["Unsold", "n", ({ unsold }) => orDash(unsold)],
    figures.whole && ["In whole units", "n", ({ whole }) => amount(whole)],
    ["Buyers", "n", ({ buyers }) => amount(buyers)],
  ]);
  section.querySelector(".rows").before(head);
  const find = (wanted) => named(order, DATA.names.items, wanted);
  showList(section, { all: order, find, row: (good) => row({ good, ...rowAt(figures, good) }, "entry"), noun: "good" });
}
