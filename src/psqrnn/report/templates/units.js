// Finds and sorts the units' rows, and their charts with them. It only moves and hides what the page holds.
(() => {
  const section = document.getElementById("units");
  const [body, grid, tools, search, count] = ["tbody", ".fans", ".tools", "input", "output"].map(
    (name) => section.querySelector(name)
  );
  const plain = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();
  const units = [...body.rows].map((row) => ({ row, name: plain(row.cells[0].textContent) }));
  for (const chart of grid.children) units[chart.dataset.row].chart = chart;

  const most = 500; // rows at a time: laying out thousands takes a browser seconds
  const find = () => {
    const words = plain(search.value).split(/\s+/);
    let found = 0;
    for (const { row, chart, name } of units) {
      const matches = words.every((word) => name.includes(word));
      row.hidden = !matches || ++found > most;
      if (chart) chart.hidden = !matches;
    }
    count.value = found > most ? `the first ${most} of ${found}` : `${found} of ${units.length}`;
  };

  const headings = [...section.querySelectorAll("th")];
  const names = new Intl.Collator(undefined, { numeric: true });
  const sort = (heading, column) => {
    const before = heading.getAttribute("aria-sort");
    const sign = (before ? before === "descending" : column === 0) ? 1 : -1;
    for (const other of headings) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    for (const unit of units) unit.value = parseFloat(unit.row.cells[column].textContent.replaceAll(",", ""));
    const byNumber = (a, b) => isNaN(a.value) - isNaN(b.value) || sign * (a.value - b.value) || 0; // blanks last
    units.sort(column ? byNumber : (a, b) => sign * names.compare(a.name, b.name));
    body.replaceChildren();
    body.append(...units.map(({ row }) => row));
    grid.append(...units.flatMap(({ chart }) => chart ?? []));
    find();
    body.closest(".scroll").scrollTop = 0;
  };

  headings.forEach((heading, column) => {
    const button = document.createElement("button");
    button.append(...heading.childNodes);
    button.addEventListener("click", () => sort(heading, column));
    heading.append(button);
  });
  search.addEventListener("input", find);
  tools.hidden = false;
  find();
})();
