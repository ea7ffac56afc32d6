// The report: fill each of its sections from the data.

const LETTER_WIDTH_PX = 8.5;

// The column of names is as wide as the first rows need, within the bounds that report.css sets.
const longestName = Math.max(...DATA.names.buyers.slice(0, MORE_ROWS).map((name) => name.length), 0);
document.body.style.setProperty("--longest-name", `${LETTER_WIDTH_PX * longestName}px`);

showBuyers(byId("buyers"));
showGoods(byId("goods"));
if (DATA.timetable) showTimetable(byId("timetable"));
if (DATA.charts.rounds.length) drawCharts(byId("charts"), DATA.charts);
