// A product's row in the table: the controls of the review, and the figures that follow them.

const COLUMN = { product: 0, regular: 1, price: 2, change: 3, gain: 4, profit: 5, elasticity: 6, why: 7, choice: 8 };
const DEAREST = 1e12; // beyond this a price is a slip of the hand, and its profit may overflow

// A positive price, or null. Commas group thousands where they can, as on this page; else one marks decimals.
function parsePrice(typed) {
  const text = typed.trim(),
    isGrouped = /^[1-9]\d{0,2}(,\d{3})+(\.\d*)?$/.test(text);
  const plain = isGrouped ? text.replaceAll(",", "") : text.replace(",", ".");
  return /^\d*\.?\d*$/.test(plain) && +plain > 0 && +plain < DEAREST ? +plain : null;
}

class Row {
  constructor(node, index, review) {
    Object.assign(this, { node, index, review, name: node.cells[0].textContent.toLowerCase() });
  }

  // The cells as the advice had them.
  get advice() {
    return (this.texts ??= [...this.node.cells].map((cell) => cell.firstChild?.textContent.trim() ?? ""));
  }

  // What it sorts by: text, a number, or NaN for none.
  value(column) {
    const { review, index: i } = this;
    if (column === COLUMN.product) return this.name;
    if (column === COLUMN.why) return this.advice[column];
    if (column === COLUMN.choice) return review.decision(i);
    const now = {
      [COLUMN.price]: review.prices[i],
      [COLUMN.change]: review.change(i),
      [COLUMN.gain]: review.gain[i],
      [COLUMN.profit]: review.profit[i],
    };
    return column in now ? (now[column] ?? NaN) : parseFloat(this.advice[column].replaceAll(",", ""));
  }

  // Controls are made only once a row is shown, since there may be thousands.
  equip() {
    const {
        review,
        index: i,
        node: { cells },
      } = this,
      name = review.data.names[i];
    this.original = this.advice.map((_, column) => [...cells[column].childNodes]);
    this.input = html("input", {
      inputmode: "decimal",
      autocomplete: "off",
      "aria-label": `New price of ${name}`,
      "aria-describedby": `alerts-${i}`,
    });
    this.hint = html("small", {});
    this.keep = cells[COLUMN.price].querySelector("small")?.textContent ?? "";
    this.alerts = html("span", { class: "alerts", id: `alerts-${i}` });
    const offered =
      review.data.advised[i] === null
        ? []
        : [
            [ACCEPTED, "Accept"],
            [REFUSED, "Refuse"],
          ];
    this.buttons = offered.map(([value, text]) =>
      html("button", { value, "aria-label": `${text} the price of ${name}` }, text),
    );
    for (const button of this.buttons) button.onclick = () => review.choose([i], button.value);
    cells[COLUMN.product].firstChild.href = `#product-${i}`;
    cells[COLUMN.price].replaceChildren(this.input, this.hint);
    cells[COLUMN.why].append(this.alerts);
    cells[COLUMN.choice].append(...this.buttons);

    let spell; // what is not a price leaves the choice as it was before the typing began
    const finish = () => {
      spell = this.isTyping = this.isInvalid = undefined;
      this.paint();
    };
    this.input.oninput = () => {
      spell ??= { before: review.choices[i] };
      const price = this.input.value.trim() ? parsePrice(this.input.value) : ACCEPTED;
      Object.assign(this, { isTyping: true, isInvalid: price === null });
      review.choose([i], price ?? spell.before, spell);
    };
    this.input.onfocus = () => this.input.select();
    this.input.onblur = finish;
    this.input.onkeydown = ({ key }) => {
      if (key === "Escape" && spell) review.choose([i], spell.before, spell);
      if (key === "Escape" || (key === "Enter" && !this.isInvalid)) finish();
    };
  }

  paint() {
    if (!this.input) this.equip();
    const { review, index: i, node } = this,
      { advised, gain } = review.data,
      price = review.prices[i];
    const isAdvised = review.choices[i] === ACCEPTED,
      change = review.change(i),
      atAdvice = review.model.atAdvice;
    const put = (column, isOriginal, text) =>
      node.cells[column].replaceChildren(...(isOriginal ? this.original[column] : [text]));
    if (!this.isTyping) this.input.value = price === null ? "" : typedPrice(price);
    this.input.style.setProperty("--digits", this.input.value.length);
    this.input.setAttribute("aria-invalid", Boolean(this.isInvalid));
    this.hint.textContent = isAdvised || advised[i] === null ? this.keep : `advised ${this.advice[COLUMN.price]}`;
    put(COLUMN.change, isAdvised, changeText(change));
    // A substitute's price moves these two as well.
    put(COLUMN.gain, isAdvised && signed(review.gain[i]) === signed(gain[i]), signed(review.gain[i]));
    put(COLUMN.profit, isAdvised && review.profit[i] === atAdvice.profit[i], money(review.profit[i]));
    for (const button of this.buttons) button.setAttribute("aria-pressed", button.value === review.choices[i]);
    const alerts = this.isInvalid
      ? ["Type a price above 0, such as 4.99."]
      : review.warnings[i].map(([, text]) => text);
    this.alerts.replaceChildren(...alerts.map((text) => html("strong", {}, text)));
    node.dataset.way = !change ? "" : change > 0 ? "raise" : "cut";
    node.dataset.decision = review.decision(i);
  }
}

// The arrows, and Enter in a price, go to the same control of the next product.
function stepThroughRows(event) {
  const { target, key } = event,
    isPrice = target.matches("input");
  const step = { ArrowDown: 1, ArrowUp: -1, Enter: isPrice && target.ariaInvalid !== "true" ? 1 : 0 }[key];
  if (!step || !(isPrice || target.matches("button"))) return;
  const alike = [...event.currentTarget.querySelectorAll(isPrice ? "input" : `button[value=${target.value}]`)];
  alike[alike.indexOf(target) + step]?.focus();
  event.preventDefault();
}
