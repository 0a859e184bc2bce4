"use strict";
const list = document.getElementById("list"), reportTitle = document.title;

function sortBy(heading, sign) {
  for (const other of heading.parentNode.children) other.ariaSort = null;
  heading.ariaSort = sign > 0 ? "ascending" : "descending";
  const body = heading.closest("table").tBodies[0];
  const keyed = [...body.rows].map((row) => {
    const cell = row.cells[heading.cellIndex], text = cell.dataset.value ?? cell.dataset.text ?? cell.textContent;
    return [text === "" || text === "-" ? null : "value" in cell.dataset ? Number(text) : text, row];
  });
  // Cells without a value go last in either direction.
  keyed.sort(([a], [b]) => a === null || b === null ? (a === null) - (b === null) : sign * ((a > b) - (a < b)));
  const sorted = document.createDocumentFragment();
  body.replaceChildren();
  for (const [, row] of keyed) sorted.append(row);
  body.append(sorted);
}

document.addEventListener("click", (event) => {
  const heading = event.target.closest("th");
  if (heading) sortBy(heading, heading.ariaSort === "ascending" ? -1 : 1);
});

// On paper nothing can be unfolded, so the standing alerts and any warnings are unfolded for it.
addEventListener("beforeprint", () => {
  for (const each of document.querySelectorAll(".news details, details.warns")) each.open = true;
});

if (list) {
  const table = document.getElementById("risk-list"), search = document.getElementById("search");
  const opened = document.getElementById("opened"), missing = document.getElementById("missing");
  const showAll = document.getElementById("all"), allColumns = list.querySelector(".more-switch input");
  const plain = (text) => text.toLowerCase().replace(/[\s()]/g, "");
  const rows = [...table.tBodies[0].rows], names = new Map(rows.map((row) => [row, plain(row.cells[0].textContent)]));
  let mostRows = Number(table.dataset.atFirst);

  // A search matches a name or a status. One that starts with a year also matches the day of any coming impact.
  function filter() {
    const wanted = plain(search.value), isDate = /^\d{4}/.test(wanted);
    let count = 0;
    for (const row of table.tBodies[0].rows) {
      const matches = names.get(row).includes(wanted) || (isDate && ` ${row.dataset.dates}`.includes(` ${wanted}`));
      count += matches;
      row.hidden = !matches || count > mostRows;
    }
    const said = wanted ? `${count} of ${rows.length}` : "";
    document.getElementById("found").textContent = count > mostRows ? `${said} (the first ${mostRows} are shown)` : said;
    showAll.hidden = count <= mostRows;
    const which = wanted ? `, which match "${search.value}"` : "", shown = Math.min(count, mostRows);
    document.getElementById("printed-search").textContent =
      shown < rows.length ? `This table has only ${shown} of the ${rows.length} objects${which}.` : "";
  }

  // The state of the list goes into its entry of the browser's history, so that Back and Reload restore it.
  function remember(link) {
    const heading = table.querySelector("th[aria-sort]");
    const sorted = heading && [heading.cellIndex, heading.ariaSort === "ascending" ? 1 : -1];
    const isAll = mostRows === Infinity, place = link && [...list.querySelectorAll("a")].indexOf(link);
    history.replaceState({ text: search.value, sorted, isAll, columns: allColumns.checked, place, top: scrollY }, "");
  }

  function restore(state) {
    search.value = state.text;
    allColumns.checked = state.columns;
    if (state.isAll) mostRows = Infinity;
    if (state.sorted) sortBy(table.tHead.rows[0].cells[state.sorted[0]], state.sorted[1]);
  }

  // Returns the element that holds the page for an address. A link to an object's former name finds it too.
  function pageOf(address) {
    const renamed = rows.find((row) => row.dataset.formerly?.split(" ").includes(address));
    return document.getElementById(address) ?? (renamed && document.getElementById(renamed.querySelector("a").hash.slice(1)));
  }

  let lastState = null;  // that of the list, for the link that leads back to it
  function show(isFirst) {
    const address = location.hash.slice(1), isOfObject = address.startsWith("object");
    let page = isOfObject ? pageOf(address) : null;
    if (page?.tagName === "SCRIPT") {  // the pages of a long list wait as text, which was escaped like the rest
      opened.innerHTML = page.textContent;
      page = opened;
    }
    for (const each of document.querySelectorAll(".object")) each.hidden = each !== page;
    list.hidden = Boolean(page);
    missing.hidden = !isOfObject || Boolean(page);
    missing.textContent = "The object of this link is not in the report. It may have left the list.";
    document.title = page ? `${page.querySelector("h2").textContent}: ${reportTitle}` : reportTitle;
    if (page) {
      page.querySelector("h2").focus({ preventScroll: true });
      scrollTo(0, 0);
      return;
    }
    const state = history.state ?? lastState;
    if (state) restore(state);
    filter();
    if (state?.place >= 0) list.querySelectorAll("a")[state.place]?.focus({ preventScroll: true });
    else if (!isFirst) list.focus({ preventScroll: true });
    scrollTo(0, missing.hidden ? state?.top ?? 0 : 0);
  }

  search.addEventListener("input", () => { filter(); remember(); });
  showAll.addEventListener("click", () => { mostRows = Infinity; filter(); search.focus({ preventScroll: true }); });
  document.addEventListener("click", (event) => {
    if (!list.contains(event.target)) return;
    if (event.target.closest("th")) filter();
    remember(event.target.closest("a") ?? undefined);
    lastState = history.state;
  });
  history.scrollRestoration = "manual";
  addEventListener("pagehide", () => { if (!list.hidden) remember(); });
  addEventListener("hashchange", () => show(false));
  addEventListener("pageshow", () => show(true));
  show(true);
}
