// The report: draw the charts once, and let each search box hide the rows that do not match.

drawCharts(document.getElementById("charts"), JSON.parse(document.getElementById("chart-data").textContent));

for (const box of document.querySelectorAll("input[type=search]")) {
  box.addEventListener("input", () => {
    const wanted = box.value.trim().toLowerCase();
    for (const entry of box.closest("section").querySelectorAll(".entry")) {
      const names = [...entry.querySelectorAll(".name, bdi")];
      entry.hidden = !names.some((name) => name.textContent.toLowerCase().includes(wanted));
    }
  });
}
