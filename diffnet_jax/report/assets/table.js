// Sorting, filtering and picking in the edge table, whose rows start in the order of data.edges.

class EdgeTable {
  constructor(table, { onEdge }) {
    this.body = table.tBodies[0];
    this.headings = [...table.tHead.rows[0].cells];
    this.rows = new Map([...this.body.rows].map((row, k) => [data.edges[k], row]));
    for (const heading of this.headings) heading.addEventListener("click", () => this.sort(heading));
    for (const [edge, row] of this.rows) {
      row.addEventListener("click", () => onEdge(edge));
      row.addEventListener("keydown", (event) => event.key === "Enter" && onEdge(edge));
    }
  }

  /** Missing numbers go last in either direction. */
  sort(heading) {
    const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of this.headings) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const numeric = heading.classList.contains("number");
    const collator = new Intl.Collator("en", { numeric: true });
    const keyed = [...this.rows.values()].map((row) => {
      const cell = row.cells[heading.cellIndex];
      return { row, key: numeric ? Number(cell.dataset.value) : cell.textContent };
    });
    keyed.sort(({ key: a }, { key: b }) =>
      numeric ? isNaN(a) - isNaN(b) || sign * (a - b) : sign * collator.compare(a, b));
    this.body.replaceChildren(...keyed.map(({ row }) => row));
  }

  /** Keep the rows that touch one of the nodes `found` (all if it is null), and count them. */
  filter(found) {
    let kept = 0;
    for (const [edge, row] of this.rows) {
      row.hidden = found !== null && !found.has(edge.a) && !found.has(edge.b);
      kept += !row.hidden;
    }
    return kept;
  }

  /** Mark an edge's row, and return it. */
  select(edge) {
    this.body.querySelector("[aria-current]")?.removeAttribute("aria-current");
    return set(this.rows.get(edge), { "aria-current": "true" });
  }
}
