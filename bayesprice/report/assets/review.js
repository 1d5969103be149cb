// The analyst's choices, and all that follows from them. A choice is ACCEPTED, REFUSED or a price.

const ACCEPTED = "accepted",
  REFUSED = "refused";

class Review {
  constructor(data, key) {
    Object.assign(this, { data, key, model: new Gains(data), history: [], onchange: () => {} });
    this.choices = data.advised.map(() => ACCEPTED);
    // A browser may refuse storage to a file, and then choices last only as long as the page.
    try {
      for (const [i, choice] of JSON.parse(localStorage.getItem(key)) ?? []) this.choices[i] = choice;
    } catch {}
    this.update();
  }

  // One step for `undo`, unless it has the same `spell` as the last: typing a price is one step.
  choose(places, choice, spell = {}) {
    if (this.history.at(-1)?.spell !== spell)
      this.history.push({ spell, before: places.map((i) => [i, this.choices[i]]) });
    for (const i of places) {
      const advised = this.data.advised[i];
      this.choices[i] = (advised === null ? choice === REFUSED : isSame(choice, advised)) ? ACCEPTED : choice;
    }
    this.update();
  }

  undo() {
    for (const [i, choice] of this.history.pop()?.before ?? []) this.choices[i] = choice;
    this.update();
  }

  decision(i) {
    const choice = this.choices[i];
    return typeof choice === "number" ? "edited" : this.data.advised[i] === null ? "not priced" : choice;
  }

  update() {
    const { data, choices } = this,
      changed = [...choices.entries()].filter(([, choice]) => choice !== ACCEPTED);
    this.prices = choices.map((choice, i) =>
      choice === ACCEPTED ? data.advised[i] : choice === REFUSED ? data.regular[i] : choice,
    );
    Object.assign(this, this.model.of(this.prices));
    this.total = sum(this.gain.slice(0, data.shown));
    this.warnings = choices.map((choice, i) =>
      choice === ACCEPTED ? [] : limitWarnings(data, i, this.prices[i], this.gain[i]),
    );
    if (data.rules) checkRules(data, this.prices, (i, ...warning) => this.warnings[i].push(warning));
    this.tooMany = movesWarning(data, this.prices);
    try {
      changed.length ? localStorage.setItem(this.key, JSON.stringify(changed)) : localStorage.removeItem(this.key);
    } catch {}
    this.onchange();
  }

  change(i) {
    return this.prices[i] === null || !this.data.hasRegular[i] ? null : this.prices[i] / this.data.regular[i] - 1;
  }

  // Users' text comes ready-made in `cells`; all that is added here is numbers and fixed words.
  csv() {
    const {
      cells: [header, ...cells],
      regular,
      hasRegular,
      advised,
    } = this.data;
    const figure = (value) => (value === null ? "" : +value.toFixed(6));
    const lines = cells.map((start, i) => {
      const codes = [...new Set(this.warnings[i].map(([code]) => code))];
      if (this.tooMany && this.change(i)) codes.push("max-moves");
      const prices = [this.prices[i], hasRegular[i] ? regular[i] : null, advised[i]];
      return [start, ...prices, figure(this.change(i)), figure(this.gain[i]), this.decision(i), codes.join(" ")].join();
    });
    // Excel reads a file as UTF-8 only if it starts with this mark.
    return [
      `\ufeff${header},price,regular_price,advised_price,change,expected_gain,decision,warnings`,
      ...lines,
      "",
    ].join("\n");
  }
}
