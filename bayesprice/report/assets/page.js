// Search, sorting and paging of the table, the review's bar, and the cards of categories and products.

// Set before the body is parsed, so that thousands of rows are never laid out.
document.documentElement.classList.add("js");

const CATEGORIES_AT_ONCE = 6;
const byId = (id) => document.getElementById(id);
const all = (selector) => [...document.querySelectorAll(selector)];
const inflated = new Map();

function unpack(id) {
  if (!inflated.has(id)) {
    const bytes = Uint8Array.from(atob(byId(id).textContent), (letter) => letter.charCodeAt(0));
    inflated.set(id, new Response(new Response(bytes).body.pipeThrough(new DecompressionStream("deflate"))).json());
  }
  return inflated.get(id);
}

function sorted(rows, column, direction) {
  const values = new Map(rows.map((row) => [row, row.value(column)])),
    { compare } = new Intl.Collator("en", { numeric: true });
  // A product with no figure comes last either way.
  const order = (a, b) =>
    typeof a === "string" ? direction * compare(a, b) : isNaN(a) - isNaN(b) || direction * (a - b) || 0;
  return [...rows].sort((a, b) => order(values.get(a), values.get(b)));
}

// Sets these pagers to show `size` of `count` from `first` on. Returns that range in words.
function paginate(pagers, first, size, count, show) {
  const last = Math.min(first + size, count),
    range = `${exact(first + 1)} to ${exact(last)} of ${exact(count)}`;
  for (const pager of pagers) {
    const [previous, text, next] = pager.children,
      section = pager.closest("section");
    pager.hidden = count > 0 && count <= size;
    text.textContent = count ? range : "No product matches";
    for (const [button, to] of [
      [previous, first - size],
      [next, first + size],
    ]) {
      // Not `disabled`, which would drop the keyboard's focus.
      const isPossible = 0 <= to && to < count;
      button.setAttribute("aria-disabled", !isPossible);
      button.onclick = () => {
        if (!isPossible) return;
        show(to);
        if (section.getBoundingClientRect().top < 0) section.scrollIntoView();
      };
    }
  }
  return range;
}

async function card({ node, index, advice }, shared) {
  const chart = (await unpack(`pack-${Math.floor(index / shared.packSize)}`))[index % shared.packSize];
  const [, regular, next, change] = advice;
  const moved = (verb) => `${verb} from ${regular} to ${next} (${change}). `;
  const held = node.cells[COLUMN.regular].querySelector("small") ? "Return to" : "Keep at";
  const verdict = { raise: moved("Raise"), cut: moved("Cut"), hold: `${held} ${next}. `, none: "" }[node.className];
  return html(
    "article",
    { id: `product-${index}`, class: node.className },
    html(
      "header",
      {},
      html("h3", {}, ...node.querySelector("a").cloneNode(true).childNodes),
      html("p", { class: "verdict" }, html("b", {}, verdict), `${advice[COLUMN.why]}.`),
    ),
    html("p", { class: "quiet" }, chart.facts),
    html("div", { class: "figures" }, ...productFigures(chart, shared)),
    html("ul", {}, ...chart.notes.map((note) => html("li", {}, note))),
  );
}

// The headings in the table, and a card for each category that has a curve.
class Categories {
  constructor(shared, review) {
    Object.assign(this, { shared, review, headings: all(".prices .group"), first: 0 });
    this.members = grouped(shared.categoryOf);
    this.charted = [...shared.categories.keys()].filter((k) => shared.categories[k]);
    this.charted.forEach((k, place) => {
      const link = this.headings[k].querySelector("a");
      link.href = `#category-${k}`;
      link.onclick = () => this.show(place - (place % CATEGORIES_AT_ONCE));
    });
  }

  heading(k) {
    this.headings[k].querySelector("b").textContent = signed(sum(this.members[k].map((i) => this.review.gain[i])));
    return this.headings[k];
  }

  show(first = this.first) {
    if (!this.charted.length) return;
    this.first = first;
    paginate(all("#categories .pager"), first, CATEGORIES_AT_ONCE, this.charted.length, (to) => this.show(to));
    byId("levels").replaceChildren(...this.charted.slice(first, first + CATEGORIES_AT_ONCE).map((k) => this.card(k)));
  }

  card(k) {
    const category = this.shared.categories[k],
      { members, weights } = category;
    const {
      prices,
      choices,
      gain,
      data: { regular },
    } = this.review;
    const level = Math.expm1(sum(members.map((i, j) => weights[j] * Math.log((prices[i] ?? regular[i]) / regular[i]))));
    const own = members.some((i) => choices[i] !== ACCEPTED)
      ? [level, category.today + sum(members.map((i) => gain[i]))]
      : null;
    return html(
      "article",
      { id: `category-${k}` },
      html(
        "div",
        {},
        html("h3", {}, html("bdi", {}, category.name)),
        ...category.facts.map((fact) => html("p", {}, fact)),
      ),
      levelFigure(category, own, this.shared.words),
    );
  }
}

class Listing {
  constructor(shared, review) {
    Object.assign(this, { shared, review });
    this.rows = all(".prices tbody tr:not(.group)").map((node, index) => new Row(node, index, review));
    this.categories = new Categories(shared, review);
    // The file has the rows by category. Without that grouping, the largest gains come first.
    this.rows.sort((a, b) => shared.ranks[a.index] - shared.ranks[b.index]);
    review.onchange = () => this.refresh();
    this.filter();
    this.refresh();
  }

  get isGrouped() {
    return Boolean(byId("grouped")?.checked);
  }

  filter() {
    const terms = byId("search").value.toLowerCase().split(/\s+/),
      kind = byId("move").value,
      category = byId("category")?.value;
    const {
      review,
      shared: { categoryOf },
    } = this;
    const isOfKind = ({ node, index }) =>
      kind === "warned" ? review.warnings[index].length : [node.className, review.decision(index), ""].includes(kind);
    this.matches = this.rows.filter(
      (row) =>
        isOfKind(row) &&
        (!category || categoryOf[row.index] === +category) &&
        terms.every((term) => row.name.includes(term)),
    );
    if (this.isGrouped) this.matches.sort((a, b) => categoryOf[a.index] - categoryOf[b.index]);
    const which = this.matches.length === this.rows.length ? "all" : `these ${exact(this.matches.length)}`;
    byId("accept-all").textContent = `Accept ${which}`;
    byId("refuse-all").textContent = `Refuse ${which}`;
    this.show(0);
  }

  sort(header) {
    const before = header.getAttribute("aria-sort"),
      isText = typeof this.rows[0].value(header.cellIndex) === "string";
    const ascending = before ? before === "descending" : isText;
    for (const other of header.parentNode.cells) other.removeAttribute("aria-sort");
    header.setAttribute("aria-sort", ascending ? "ascending" : "descending");
    this.rows = sorted(this.rows, header.cellIndex, ascending ? 1 : -1);
    this.filter();
  }

  list(rows) {
    const nodes = document.createDocumentFragment(),
      category = (row) => row && this.shared.categoryOf[row.index];
    rows.forEach((row, place) => {
      if (this.isGrouped && category(row) !== category(rows[place - 1]))
        nodes.append(this.categories.heading(category(row)));
      row.paint();
      nodes.append(row.node);
    });
    byId("shown").replaceChildren(nodes);
  }

  async show(first) {
    const count = this.matches.length,
      size = this.shared.pageSize,
      page = this.matches.slice(first, first + size);
    this.page = page;
    this.list(page);
    const range = paginate(all("#prices .pager, #products .pager"), first, size, count, (to) => this.show(to));
    byId("partial").textContent = count > page.length ? `These are products ${range}, in the table's order.` : "";
    byId("cards").setAttribute("aria-busy", true);
    const cards = await Promise.all(page.map((row) => card(row, this.shared)));
    if (this.page !== page) return; // the reader has moved on
    byId("cards").replaceChildren(...cards);
    byId("cards").setAttribute("aria-busy", false);
  }

  // After a choice. Rows stay where they are, so that none slips from under the hand.
  refresh() {
    const { review, page, rows, categories } = this,
      counts = { accepted: 0, refused: 0, edited: 0, "not priced": 0 };
    for (const row of page) row.paint();
    if (this.isGrouped)
      for (const k of new Set(page.map((row) => this.shared.categoryOf[row.index]))) categories.heading(k);
    categories.show();
    for (const { index } of rows) counts[review.decision(index)]++;
    const difference = review.total - sum(review.data.gain),
      warned = rows.filter(({ index }) => review.warnings[index].length).length;
    byId("total").textContent = signed(review.total);
    byId("against").textContent =
      counts.refused + counts.edited ? `, ${signed(difference)} against the advice` : ", as advised";
    byId("counts").textContent = Object.entries(counts)
      .flatMap(([word, count]) => (count ? [`${exact(count)} ${word}`] : []))
      .join(", ");
    byId("warned").textContent = warned ? `${exact(warned)} with a warning` : "";
    byId("too-many").textContent = review.tooMany;
    byId("undo").setAttribute("aria-disabled", !review.history.length);
  }
}

function download(text, name) {
  const href = URL.createObjectURL(new Blob([text], { type: "text/csv;charset=utf-8" }));
  html("a", { href, download: name }).click();
}

let listing;

async function start() {
  const [shared, data] = await Promise.all([unpack("shared"), unpack("review")]),
    review = new Review(data, shared.key);
  listing = new Listing(shared, review);
  byId("search").oninput = () => listing.filter();
  for (const control of all(".controls select, #grouped")) control.onchange = () => listing.filter();
  for (const header of all(".prices thead th")) header.onclick = () => listing.sort(header);
  byId("shown").onkeydown = stepThroughRows;
  byId("accept-all").onclick = () =>
    review.choose(
      listing.matches.map((row) => row.index),
      ACCEPTED,
    );
  byId("refuse-all").onclick = () =>
    review.choose(
      listing.matches.map((row) => row.index),
      REFUSED,
    );
  byId("undo").onclick = () => review.undo();
  byId("download").onclick = () => download(review.csv(), shared.download);
  byId("warned").onclick = () => {
    for (const control of all("#search, #category")) control.value = "";
    byId("move").value = "warned";
    listing.filter();
    byId("prices").scrollIntoView();
  };
  // Paper gets every row that matches, and the cards of the current page.
  addEventListener("beforeprint", () => listing.list(listing.matches));
  addEventListener("afterprint", () => listing.list(listing.page));
  if (shared.scatter?.sold.length) byId("scatter").append(scatterFigure(shared.scatter));
}

// A browser that is too old for the script still gets the whole table.
addEventListener("DOMContentLoaded", () =>
  start().catch((error) => {
    document.documentElement.classList.remove("js");
    throw error;
  }),
);
