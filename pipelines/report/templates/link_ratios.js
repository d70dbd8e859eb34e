// Leaves link ratios out, and works chain ladder out again as granular/methods/chain_ladder does.
// It gives a reserve only where it arrives at the published one with nothing left out.
"use strict";

const LEAST_GROWTH = 1e-5;
const POWERS = { simple: 0, volume: 1, regression: 2 };
const HINT = "Click a ratio, or use the arrow keys and the space bar, to see this without it.";
const earlier = JSON.parse(document.body.dataset.exclusions);
const ladders = [];

class CannotTell extends Error {}

const sum = (values) => values.reduce((total, value) => total + value, 0);

function text(value, decimals, signDisplay = "negative") {
  const format = { minimumFractionDigits: decimals, maximumFractionDigits: decimals, signDisplay };
  return value.toLocaleString("en-US", { ...format, roundingMode: "halfEven" }).replace("-", "−");
}

function element(tag, properties) {
  return Object.assign(document.createElement(tag), properties);
}

function average(cells, power) {
  // By volume, a step from zero has no ratio, but its amount counts all the same.
  const counted = cells.filter((cell) => power === 1 || cell.from);
  const weight = (cell) => (power === 1 ? cell.from : Math.abs(cell.from) ** power);
  const weighted = (cell) => (power === 1 ? cell.to : (weight(cell) * cell.to) / cell.from);
  const volume = sum(counted.map(weight));
  return { volume, factor: volume ? sum(counted.map(weighted)) / volume : 1 };
}

function tailFactor({ factor, curve, periods }, steps) {
  if (!curve) return factor;
  const last = steps.slice(-Math.max(Math.ceil(steps.length / 3), 2));
  const isFlat = last.every((step) => Math.abs(step.factor - 1) <= LEAST_GROWTH);
  if (last.length > 1 && isFlat && last.some((step) => step.volume)) return 1;
  const isPower = curve === "inverse_power";
  const scale = (number) => (isPower ? Math.log(number) : number);
  const points = steps.flatMap((step, index) =>
    step.factor > 1 + LEAST_GROWTH ? [[scale(index + 1), Math.log(step.factor - 1)]] : [],
  );
  const [meanX, meanY] = [0, 1].map((axis) => sum(points.map((p) => p[axis])) / points.length);
  const slope =
    sum(points.map(([x, y]) => (x - meanX) * (y - meanY))) /
    sum(points.map(([x]) => (x - meanX) ** 2));
  let logarithm = 0;
  for (let ahead = 1; ahead <= periods; ahead++) {
    logarithm += Math.log1p(Math.exp(meanY + slope * (scale(steps.length + ahead) - meanX)));
  }
  if (!(slope < (isPower ? -1 : 0) - 1e-9 && logarithm <= Math.log(100))) {
    throw new CannotTell("No tail curve fits these factors, so a run would give no reserve.");
  }
  return Math.exp(logarithm);
}

class Ladder {
  constructor(root) {
    this.root = root;
    this.model = JSON.parse(root.dataset.model);
    this.cells = [...root.querySelectorAll("td[data-step]")].map((td) => this.button(td));
    this.columns = this.model.byHand.slice(1).map(() => []);
    for (const cell of this.cells) this.columns[cell.step].push(cell);
    this.rows = [".factors", ".to-ultimate", ".developed"].map((name) =>
      [...root.querySelectorAll(`${name} td`)].map((td) => ({ td, before: td.textContent })),
    );
    this.figure = root.querySelector(".figure");
    this.verdict = root.querySelector(".verdict");
    this.before = this.figure.textContent;
    this.addSettings();
    if (this.cells.length) {
      this.entry = this.cells[0];
      this.entry.button.tabIndex = 0;
      root.querySelector(".scroll").removeAttribute("tabindex");
      this.verdict.textContent = HINT;
    }
  }

  button(td) {
    const [from, to] = td.dataset.step.split(" ").map(Number);
    const row = td.parentElement;
    const button = element("button", { textContent: td.textContent, tabIndex: -1 });
    const cell = { from, to, button, step: td.cellIndex - 1, row: row.sectionRowIndex };
    cell.origin = row.dataset.origin;
    button.ariaLabel = `Leave out ${td.textContent}: ${row.cells[0].textContent}, step ${td.cellIndex}`;
    button.ariaPressed = "false";
    button.addEventListener("click", () => this.toggle(cell));
    button.addEventListener("keydown", (event) => this.move(cell, event));
    button.addEventListener("focus", () => this.enterAt(cell));
    td.replaceChildren(button);
    return cell;
  }

  addSettings() {
    this.settings = element("textarea", { readOnly: true, spellcheck: false });
    this.settings.ariaLabel = "Settings to paste";
    const copy = element("button", { textContent: "Copy" });
    copy.addEventListener("click", () => {
      this.settings.select();
      copy.textContent = document.execCommand("copy") ? "Copied" : "Selected";
    });
    copy.addEventListener("blur", () => (copy.textContent = "Copy"));
    const undo = element("button", { textContent: "Put them back" });
    undo.addEventListener("click", () => {
      for (const cell of this.cells) cell.isOut = false;
      this.show();
      this.entry.button.focus();
    });
    const advice =
      "To keep this, paste it into your settings file, in place of any exclude under " +
      "[chain_ladder]. It has the run's own exclusions, and all your clicks on this page.";
    this.paste = element("div", { className: "paste", hidden: true });
    this.paste.append(this.settings, copy, undo, element("p", { className: "note", textContent: advice }));
    this.root.querySelector(".what-if").append(this.paste);
  }

  // The table is one stop for the tab key, and the arrow keys move within it.
  enterAt(cell) {
    this.entry.button.tabIndex = -1;
    this.entry = cell;
    cell.button.tabIndex = 0;
  }

  move(cell, event) {
    const column = this.columns[cell.step];
    const row = this.cells.filter((other) => other.row === cell.row);
    const targets = {
      ArrowUp: column[column.indexOf(cell) - 1],
      ArrowDown: column[column.indexOf(cell) + 1],
      ArrowLeft: row[row.indexOf(cell) - 1],
      ArrowRight: row[row.indexOf(cell) + 1],
      Home: row[0],
      End: row.at(-1),
    };
    if (event.key in targets && !(event.altKey || event.ctrlKey || event.metaKey)) {
      event.preventDefault();
      targets[event.key]?.button.focus();
    }
  }

  toggle(cell) {
    const others = this.columns[cell.step].filter((other) => other !== cell && !other.isOut);
    if (!cell.isOut && cell.from && !others.some((other) => other.from)) {
      this.show("A step keeps at least one ratio. To do without this one, set its factor by hand.");
    } else {
      cell.isOut = !cell.isOut;
      this.show();
    }
  }

  // The factors, and then the tail.
  factors(isOut) {
    const { byHand, tail, unruly } = this.model;
    const power = POWERS[this.model.average];
    if (unruly.some((step) => byHand[step] === null && this.columns[step].some(isOut))) {
      throw new CannotTell("The run's own exclusions may have left this step without a ratio.");
    }
    const steps = this.columns.map((cells, step) => {
      const { volume, factor } = average(cells.filter((cell) => !isOut(cell)), power);
      return { volume, factor: byHand[step] ?? factor };
    });
    return [...steps.map((step) => step.factor), tailFactor(tail, steps)];
  }

  reserve(toUltimate) {
    const { latest, held, limits } = this.model;
    const reserves = latest.map(([toDate, age]) => toDate * (toUltimate[age] - 1));
    const total = sum(reserves);
    const isRefund = total * sum(latest.map(([toDate]) => toDate)) < 0;
    const isLarge =
      limits &&
      (Math.abs(total) > (isRefund ? Math.min(limits.refund, limits.total) : limits.total) ||
        reserves.some((reserve) => Math.abs(reserve) > limits.origin));
    if (isLarge) throw new CannotTell("A run may withhold this reserve as out of proportion.");
    return total + held;
  }

  checkedReserve(toUltimate) {
    const { published, isAdjusted, latest } = this.model;
    if (published === null) throw new CannotTell("This run has no reserve by chain ladder.");
    if (isAdjusted) throw new CannotTell("It also depends on inflation or on large claims.");
    const error = this.reserve(products(this.factors(() => false))) - published;
    if (!(Math.abs(error) <= 1e-10 * sum(latest.map(([toDate]) => Math.abs(toDate))))) {
      throw new CannotTell("The page does not arrive at the run's own reserve.");
    }
    return this.reserve(toUltimate);
  }

  show(remark = "") {
    const out = this.cells.filter((cell) => cell.isOut);
    for (const cell of this.cells) cell.button.ariaPressed = String(Boolean(cell.isOut));
    let [rows, figure, verdict] = [this.rows.map((row) => row.map((own) => own.before)), this.before, HINT];
    if (out.length) {
      const { decimals, published, byHand } = this.model;
      rows = rows.map((row) => row.map(() => "?"));
      try {
        const factors = this.factors((cell) => cell.isOut);
        const toUltimate = products(factors);
        rows = [factors, toUltimate].map((row) => row.map((factor) => text(factor, 3)));
        rows.push(toUltimate.map((factor) => (factor ? `${text(100 / factor, 1)}%` : "–")));
        const reserve = this.checkedReserve(toUltimate);
        figure = text(reserve, decimals);
        verdict =
          `Without ${out.length} ratio${out.length > 1 ? "s" : ""}: ` +
          `${text(reserve - published, decimals, "exceptZero")} on this run's ${this.before}. ` +
          (out.some((cell) => byHand[cell.step] !== null) ? "A factor set by hand stays. " : "") +
          "The rest of the page is unchanged.";
      } catch (reason) {
        if (!(reason instanceof CannotTell)) throw reason;
        figure = "Cannot tell";
        verdict = `${reason.message} Run the settings below as a draft to see.`;
      }
    }
    this.rows.forEach((row, at) =>
      row.forEach(({ td, before }, step) => {
        td.textContent = rows[at][step];
        td.classList.toggle("changed", rows[at][step] !== before);
      }),
    );
    this.figure.textContent = figure;
    this.verdict.textContent = `${remark} ${verdict}`.trim();
    this.paste.hidden = !out.length;
    showSettings();
  }

  exclusions() {
    return this.cells
      .filter((cell) => cell.isOut)
      .map((cell) => `{ origin = ${cell.origin}, development = ${cell.step + 1}, ${this.model.scope} }`);
  }
}

function products(factors) {
  let product = 1;
  return [...factors].reverse().map((factor) => (product *= factor)).reverse();
}

function showSettings() {
  const entries = [...earlier, ...ladders.flatMap((ladder) => ladder.exclusions())];
  const lines = ["[chain_ladder]", "exclude = [", ...entries.map((entry) => `  ${entry},`), "]"];
  for (const { settings } of ladders) {
    settings.value = `${lines.join("\n")}\n`;
    settings.rows = Math.min(2 * lines.length + 1, 16);
  }
}

for (const root of document.querySelectorAll(".ladder")) ladders.push(new Ladder(root));
