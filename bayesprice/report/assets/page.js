// Search, sorting and paging of the table, and a card for each product on the table's current page.

// Set before the body is parsed, so that thousands of rows are never laid out.
document.documentElement.classList.add("js");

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

function sorted(products, column, direction) {
  const texts = new Map(products.map((product) => [product, product.row.cells[column].textContent]));
  if (column === 0 || column === products[0].row.cells.length - 1) {
    const { compare } = new Intl.Collator("en", { numeric: true });
    return [...products].sort((a, b) => direction * compare(texts.get(a), texts.get(b)));
  }
  const value = (product) => parseFloat(texts.get(product).replaceAll(",", ""));
  // A product with no figure comes last either way.
  return [...products].sort((a, b) => isNaN(value(a)) - isNaN(value(b)) || direction * (value(a) - value(b)) || 0);
}

async function card({ row, index }, shared) {
  const chart = (await unpack(`pack-${Math.floor(index / shared.packSize)}`))[index % shared.packSize];
  const [, regular, next, change, , , , why] = [...row.cells].map((cell) => cell.firstChild.textContent.trim());
  const moved = (verb) => `${verb} from ${regular} to ${next} (${change}). `;
  const held = row.cells[1].querySelector("small") ? "Return to" : "Keep at";
  const verdict = { raise: moved("Raise"), cut: moved("Cut"), hold: `${held} ${next}. `, none: "" }[row.className];
  return html(
    "article",
    { id: `product-${index}`, class: row.className },
    html(
      "header",
      {},
      html("h3", {}, ...row.querySelector("a").cloneNode(true).childNodes),
      html("p", { class: "verdict" }, html("b", {}, verdict), `${why}.`),
    ),
    html("p", { class: "quiet" }, chart.facts),
    html("div", { class: "figures" }, ...productFigures(chart, shared)),
    html("ul", {}, ...chart.notes.map((note) => html("li", {}, note))),
  );
}

class Listing {
  constructor(shared) {
    this.shared = shared;
    this.products = all(".prices tbody tr").map((row, index) => ({
      row,
      index,
      name: row.cells[0].textContent.toLowerCase(),
    }));
    this.filter();
  }

  filter() {
    const terms = byId("search").value.toLowerCase().split(/\s+/), move = byId("move").value;
    this.matches = this.products.filter(
      ({ row, name }) => (!move || row.className === move) && terms.every((term) => name.includes(term)),
    );
    this.show(0);
  }

  sort(header) {
    const before = header.getAttribute("aria-sort"), isText = !header.cellIndex || !header.nextElementSibling;
    const ascending = before ? before === "descending" : isText;
    for (const other of header.parentNode.cells) other.removeAttribute("aria-sort");
    header.setAttribute("aria-sort", ascending ? "ascending" : "descending");
    this.products = sorted(this.products, header.cellIndex, ascending ? 1 : -1);
    this.filter();
  }

  list(products) {
    const rows = document.createDocumentFragment();
    for (const { row } of products) rows.append(row);
    byId("shown").replaceChildren(rows);
  }

  async show(first) {
    const count = this.matches.length, page = this.matches.slice(first, first + this.shared.pageSize);
    Object.assign(this, { first, page });
    for (const { row, index } of page) row.querySelector("a").href = `#product-${index}`;
    this.list(page);
    const range = `${exact(first + 1)} to ${exact(first + page.length)} of ${exact(count)}`;
    for (const pager of all(".pager")) {
      const [previous, text, next] = pager.children;
      pager.hidden = count > 0 && count === page.length;
      previous.disabled = first === 0;
      next.disabled = first + page.length === count;
      text.textContent = count ? range : "No product matches";
    }
    byId("partial").textContent = count > page.length ? `These are products ${range}, in the table's order.` : "";
    byId("cards").setAttribute("aria-busy", true);
    const cards = await Promise.all(page.map((product) => card(product, this.shared)));
    if (this.page !== page) return; // the reader has moved on
    byId("cards").replaceChildren(...cards);
    byId("cards").setAttribute("aria-busy", false);
  }
}

async function start() {
  const shared = await unpack("shared"), listing = new Listing(shared);
  byId("search").oninput = byId("move").onchange = () => listing.filter();
  for (const header of all(".prices thead th")) header.onclick = () => listing.sort(header);
  for (const button of all(".pager button")) {
    button.onclick = () => {
      listing.show(listing.first + shared.pageSize * button.dataset.step);
      const section = button.closest("section");
      if (section.getBoundingClientRect().top < 0) section.scrollIntoView();
    };
  }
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
