// The table of contracts. Only one page of rows is in the document, and text goes in as text.
"use strict";
(() => {
  const PAGE_ROWS = 100;
  const CHART = { width: 150, height: 42, top: 1100 }; // top: thousandths of the demand
  const byId = (id) => document.getElementById(id);
  const rows = JSON.parse(byId("rows").textContent);
  const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
  const collator = new Intl.Collator("en", { numeric: true });

  function element(tag, text, className = "") {
    return Object.assign(document.createElement(tag), { textContent: text, className });
  }

  function shape(tag, attributes) {
    const made = document.createElementNS(byId("traffic").namespaceURI, tag);
    for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
    return made;
  }

  function chart(row) {
    const { width, height, top } = CHART;
    const place = (value, k) =>
      k % 2 ? height - 2 - (Math.min(value, top) / top) * (height - 4) : 2 + (value / 1000) * (width - 4);
    const line = (points, style) => shape("polyline", { points: points.map(place).join(" "), ...style });
    const [schedule, delivery, outlook] = row.curves;
    const svg = shape("svg", { role: "img", "aria-label": "Delivery against the schedule" });
    svg.append(
      line(schedule, { stroke: "#cfd6de", "stroke-width": 4 }),
      line(outlook, { stroke: "#1f5fa8", "stroke-width": 1.5, "stroke-dasharray": "1 3" }),
      line(delivery, { stroke: "#1f5fa8", "stroke-width": 2 }),
    );
    return [svg];
  }

  // A sponsorship and a house ad have no demand, and so nothing to be measured against.
  const amount = (title, name) => ({
    title,
    key: (row) => row[name] ?? -1,
    cell: (row) => [row[name] === null ? "" : whole.format(row[name])],
  });
  const share = (title, part, of) => ({
    title,
    key: (row) => (row[of] ? row[part] / row[of] : Number.MAX_VALUE),
    cell: (row) => [row[of] ? `${Math.floor((100 * row[part]) / row[of] + 0.05)}%` : ""],
  });
  const columns = [
    {
      title: "Contract",
      isText: true,
      key: (row) => row.id,
      cell: (row) => [element("b", row.id), element("small", row.flight), element("small", row.note)],
    },
    {
      title: "Status",
      isText: true,
      key: (row) => row.urgency,
      cell: (row) => [element("span", row.status, `status ${row.status.replace(" ", "-")}`)],
    },
    amount("Priority", "priority"),
    amount("Demand", "demand"),
    amount("Delivered", "delivered"),
    amount("Due", "due"),
    share("Pace", "delivered", "due"),
    share("Expected", "expected", "demand"),
    { title: "Delivery", isText: true, cell: chart },
  ];

  let sorted = rows, shown = rows, first = 0;

  function draw() {
    const page = shown.slice(first, first + PAGE_ROWS);
    const lines = page.map((row) => {
      const line = document.createElement("tr");
      for (const column of columns) {
        line.appendChild(element("td", "", column.isText ? "text" : "")).append(...column.cell(row));
      }
      return line;
    });
    byId("contracts").tBodies[0].replaceChildren(...lines);
    const range = `${whole.format(first + 1)} to ${whole.format(first + page.length)}`;
    byId("count").textContent = page.length ? `${range} of ${whole.format(shown.length)}` : "No contracts";
    byId("previous").disabled = first === 0;
    byId("next").disabled = first + PAGE_ROWS >= shown.length;
    byId("previous").hidden = byId("next").hidden = shown.length <= PAGE_ROWS;
  }

  function filter() {
    const words = byId("filter").value.toLowerCase().split(/\s+/), status = byId("status").value;
    shown = sorted.filter(
      (row) => (!status || row.status === status) && words.every((word) => row.words.includes(word)),
    );
    first = 0;
    draw();
  }

  function sortBy(column, header) {
    const sign = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of header.parentNode.children) other.removeAttribute("aria-sort");
    header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const compare = (a, b) => (typeof a === "string" ? collator.compare(a, b) : a - b);
    sorted = [...rows].sort((a, b) => sign * compare(column.key(a), column.key(b)));
    filter();
  }

  rows.forEach((row, place) => {
    row.urgency = place;
    row.words = [row.id, row.status, row.flight, row.note].join("\n").toLowerCase();
  });
  for (const column of columns) {
    const header = element("th", column.key ? "" : column.title, column.isText ? "text" : "");
    if (column.key) {
      header.append(element("button", column.title));
      header.addEventListener("click", () => sortBy(column, header));
    }
    byId("contracts").tHead.rows[0].append(header);
  }
  byId("filter").addEventListener("input", filter);
  byId("status").addEventListener("change", filter);
  for (const [id, step] of [["previous", -PAGE_ROWS], ["next", PAGE_ROWS]]) {
    byId(id).addEventListener("click", () => {
      first += step;
      draw();
    });
  }
  filter();
})();
