// A table that sorts, filters and pages. Only the rows in view exist as elements.

const COLLATOR = new Intl.Collator("en", { numeric: true });

const textColumn = (title, key, more) => ({ title, value: (row) => row[key], ...more });
const numberColumn = (title, key, format = count, more = {}) =>
  ({ title, value: (row) => row[key], show: (row) => format(row[key]), isNumber: true, ...more });

const sequenceColumn = () => textColumn("Peptide", "sequence", { show: (row) => html("span", { class: "sequence" }, row.sequence) });

/** Return the rows sorted by a column. Missing values come last in either direction. */
function sortedBy(rows, column, way) {
  const compare = column.isNumber ? (a, b) => a - b : COLLATOR.compare;
  const keyed = rows.map((row) => [column.value(row), row]);
  keyed.sort(([a], [b]) => (a == null || b == null ? (a == null) - (b == null) : way * compare(a, b)));
  return keyed.map(([, row]) => row);
}

/**
 * Return a table. A column is {title, value, show, isNumber}; one without `value` does not sort.
 * `open` makes the first cell a button. `text` gives what the filter looks in, and `subsets` are
 * pairs of a name and a test.
 */
function table({ name, rows, columns, open, current, text, hint, subsets, pageSize = 12 }) {
  let [ordered, shown, page, query, subset] = [rows, rows, 0, "", subsets?.[0][1]];
  const body = html("tbody");
  const status = html("span", { role: "status" });
  const [back, forth] = [["Previous", -1], ["Next", 1]].map(([title, step]) =>
    html("button", { onclick: () => turnTo(page + step) }, title));
  const heads = columns.map((column) =>
    html("th", { scope: "col", class: column.isNumber && "number" },
      column.value ? html("button", { onclick: () => sortBy(column) }, column.title) : column.title));

  function sortBy(column) {
    const head = heads[columns.indexOf(column)];
    const way = head.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    heads.forEach((each) => each.removeAttribute("aria-sort"));
    head.setAttribute("aria-sort", way > 0 ? "ascending" : "descending");
    ordered = sortedBy(rows, column, way);
    filter();
  }

  function filter() {
    shown = ordered.filter((row) => (!subset || subset(row)) && (!query || text(row).toLowerCase().includes(query)));
    turnTo(0);
  }

  function turnTo(number) {
    page = number;
    const [first, end] = [page * pageSize, Math.min((page + 1) * pageSize, shown.length)];
    replace(body, shown.slice(first, end).map(line));
    status.textContent = end ? `${count(first + 1)}–${count(end)} of ${count(shown.length)}` : "No such rows";
    const focused = document.activeElement;
    [back.disabled, forth.disabled] = [page === 0, end === shown.length];
    // A disabled button would drop the keyboard's place.
    if (focused.disabled) (focused === back ? forth : back).focus();
  }

  function line(row) {
    const cells = columns.map((column, n) => {
      const content = column.show ? column.show(row) : (column.value(row) ?? MISSING);
      const title = !column.isNumber && column.value?.(row);
      return html("td", { class: column.isNumber && "number", title }, open && n === 0 ? html("button", {}, content) : content);
    });
    const choose = ({ currentTarget }) => {
      body.querySelector("[aria-current]")?.removeAttribute("aria-current");
      currentTarget.setAttribute("aria-current", "true");
      open((current = row));
    };
    return html("tr", open ? { class: "opens", onclick: choose, "aria-current": row === current && "true" } : {}, cells);
  }

  const search = text && html("input", {
    type: "search", placeholder: hint, "aria-label": `Filter ${name}`,
    oninput: ({ target }) => { query = target.value.trim().toLowerCase(); filter(); },
  });
  const choice = subsets && html("select", {
    "aria-label": `Which ${name}`,
    onchange: ({ target }) => { subset = subsets[target.selectedIndex][1]; filter(); },
  }, subsets.map(([title]) => html("option", {}, title)));
  filter();
  return [
    (text || subsets || rows.length > pageSize) &&
      html("div", { class: "bar" }, search, choice, html("span", { class: "push" }), status, back, forth),
    scrolling(html("table", { "aria-label": name }, html("thead", {}, html("tr", {}, heads)), body)),
  ];
}

/** Return a table with the chosen row drawn below it. */
function tableWithDetail(options, draw, first = options.rows[0]) {
  const detail = html("div", { class: "card detail" }, draw(first));
  const open = (row) => replace(detail, draw(row)).scrollIntoView({ block: "nearest" });
  return [card(null, null, table({ ...options, open, current: first })), detail];
}
