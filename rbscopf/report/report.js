"use strict";
const PAGE = 15;
const fixed = new Intl.NumberFormat("en-US", {minimumFractionDigits: 2, maximumFractionDigits: 2});
const digits = new Intl.NumberFormat("en-US", {maximumSignificantDigits: 4});
const words = new Intl.Collator("en", {numeric: true});

function setUp(section) {
  const {columns, measured, rows} = JSON.parse(section.querySelector("script").textContent);
  const body = section.querySelector("tbody"), search = section.querySelector("input");
  const [back, next] = section.querySelectorAll(".tools button"), heads = [...section.querySelectorAll("th")];
  // A column of small numbers, such as risks or voltages, keeps its significant digits.
  const small = columns.map((name, c) => /^(kc|kr|loading|severity|value$|limit$|before$|after$)/.test(name) || rows.every(row => !(Math.abs(row[c]) >= 2)));
  const text = (value, c) => value === null ? "" : measured[c] && !small[c] && typeof value === "number"
    ? fixed.format(Math.abs(value) < 0.005 ? 0 : value)
    : measured[c] && typeof value === "number" && Math.abs(value) >= 1e-9 ? digits.format(value) : String(value);
  let shown = rows, first = 0;

  function draw() {
    body.replaceChildren(...shown.slice(first, first + PAGE).map(row => {
      const line = document.createElement("tr");
      row.forEach((value, c) => {
        const cell = line.insertCell();
        cell.textContent = text(value, c);
        if (measured[c]) cell.className = "number"; else cell.title = cell.textContent;
        if (columns[c] === "action") cell.className = "sentence";
      });
      return line;
    }));
    back.disabled = first === 0;
    next.disabled = first + PAGE >= shown.length;
    back.hidden = next.hidden = rows.length <= PAGE;
    section.querySelector("[role=status]").textContent = shown.length
      ? `${first + 1}–${Math.min(first + PAGE, shown.length)} of ${shown.length.toLocaleString("en-US")}` : "No row matches";
  }

  function filter() {
    const wanted = search.value.toLowerCase().split(/\s+/).filter(Boolean);
    shown = !wanted.length ? rows : rows.filter(row => {
      const line = row.map(text).join("\t").toLowerCase();
      return wanted.every(word => line.includes(word));
    });
    first = 0;
    draw();
  }

  heads.forEach((head, c) => head.addEventListener("click", () => {
    const sign = head.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    heads.forEach(other => other.removeAttribute("aria-sort"));
    head.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const key = row => measured[c] && typeof row[c] === "string" ? Number(row[c].replace("inf", "Infinity")) : row[c];
    rows.sort((x, y) => {
      const a = key(x), b = key(y);
      if (a === null || b === null) return (a === null) - (b === null);
      return sign * (typeof a === "number" && typeof b === "number" ? (a > b) - (a < b) : words.compare(a, b));
    });
    filter();
  }));
  search.addEventListener("input", filter);
  back.addEventListener("click", () => { first -= PAGE; draw(); });
  next.addEventListener("click", () => { first += PAGE; draw(); });
  section.querySelector(".tools").hidden = false;
  draw();
}
document.querySelectorAll("section").forEach(setUp);

const read = id => JSON.parse(document.getElementById(id).textContent);

// Fills the panel beside the map whenever a bus is chosen, on a chart or in the table of prices.
function explainClicks(buses) {
  const {words, causes, cents} = read("network-data"), panel = document.getElementById("causes");
  const signed = value => (value < 0 ? "" : "+") + fixed.format(value);

  function show() {
    const [at] = buses.selected.indices, part = name => buses.data[name]?.[at] ?? 0;
    if (at === undefined) return;
    const rows = [[fixed.format(part("energy")), "the energy price"]];
    let rest = part("congestion") + part("risk") + part("voltage") + part("stability");
    (cents[at] ?? []).forEach((amount, n) => {
      if (amount) rows.push([signed(amount / 100), words[causes[at][n]]]);
      rest -= amount / 100;
    });
    const others = [[rest, cents.length ? "all other limits and risks" : "congestion and risk"], [part("loss"), "losses"], [part("cap"), "the cap or floor"]];
    rows.push(...others.filter(([amount]) => Math.abs(amount) >= 0.02).map(([amount, why]) => [signed(amount), why]));
    panel.querySelector("h3").textContent = `Bus ${buses.data.bus[at]}: ${fixed.format(part("lmp"))} $/MWh`;
    panel.querySelector("tbody").replaceChildren(...rows.map(([amount, why]) => {
      const line = document.createElement("tr");
      Object.assign(line.insertCell(), {textContent: amount, className: "number"});
      line.insertCell().textContent = why;
      return line;
    }));
  }

  buses.selected.properties.indices.change.connect(show);
  const lmp = buses.data.lmp, last = lmp.length - 1;
  buses.selected.indices = [Math.abs(lmp[0]) > Math.abs(lmp[last]) ? 0 : last];
  const prices = document.getElementById("prices");
  prices.classList.add("clickable");
  prices.querySelector("tbody").addEventListener("click", event => {
    const id = event.target.closest("tr").cells[0].textContent;
    const at = buses.data.bus.findIndex(label => label === id || label.startsWith(id + " "));
    if (at < 0) return;
    buses.selected.indices = [at];
    panel.scrollIntoView({behavior: "smooth", block: "center"});
  });
}

async function drawCharts() {
  Bokeh.logger.set_level("warn");
  const roots = Object.fromEntries([...document.querySelectorAll("[data-root]")].map(place => [place.dataset.root, place.id]));
  await Bokeh.embed.embed_items({page: read("charts")}, [{docid: "page", roots, root_ids: Object.keys(roots)}]);
  const buses = Bokeh.documents[0].get_model_by_name("buses");
  if (buses) explainClicks(buses);
  document.body.dataset.drawn = "true";
}
if (document.getElementById("charts")) drawCharts();
