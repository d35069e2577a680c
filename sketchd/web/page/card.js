// One sketch, join or ratio. What it shows follows from the fields of its result, not from its type.
// The daemon sends how each field is drawn, from its table of result fields.

import { Trend, bars, figure } from "./charts.js";
import { age, duration, element, fill, interval, number, period, quantileName, shown } from "./dom.js";
import { GroupTable } from "./groups.js";
import { lookup } from "./lookup.js";

function summary({ left, right, part, whole, key, of, weight, window }, covered) {
  const size = window && duration(window.size);
  const live = !window ? "all time" : window.size === window.step ? `current ${size}` : `last ${size}`;
  const time = !covered ? live : covered.start === covered.end ? "not kept" : period(covered.start, covered.end);
  if (left || part) return `${left ? `${left} with ${right}` : `${part} over ${whole}`} · ${time}`;
  const counted = [key.length && `by ${key.join(", ")}`, of.length && `distinct ${of.join(", ")}`];
  return [...counted, weight && `sum of ${weight}`, time].filter(Boolean).join(" · ");
}

// A card with a list or a table takes the room of two that have only figures.
const LISTS = ["top", "quantiles", "spread", "sample"];
const isTall = ({ part, group_by: groups = [], answers = [] }) => part || groups.length || LISTS.some((list) => answers.includes(list));

export class Card {
  chosen = null; // the live group to ask for; without one the daemon gives the largest
  picked = null; // the group that the user picked
  sort = null;
  #group = null;
  #covered = null; // the window on show, if it is of the past
  #trends = new Map();
  #lists = new Map();
  #about = element("small");
  #body = element("div", { class: "body" });
  #foot = element("footer");
  #picker = element("select", { hidden: "" });
  #table;
  #form;

  constructor(sketch, onPick) {
    this.sketch = sketch;
    this.#form = lookup(sketch, () => this.#scope());
    const pick = (group) => {
      this.chosen = this.picked = group;
      onPick();
    };
    this.#table = new GroupTable(pick, (sort) => {
      this.sort = sort;
      onPick();
    });
    this.#picker.setAttribute("aria-label", `Group of ${sketch.name}`);
    this.#picker.addEventListener("change", () => pick(this.#picker.value));
    const type = element("span", { class: "tag", title: sketch.guarantee ?? "" }, sketch.type ?? (sketch.part ? "ratio" : "join"));
    this.element = element(
      "article",
      { class: isTall(sketch) ? "card tall" : "card", "data-name": sketch.name },
      element("div", { class: "title" }, element("h3", {}, sketch.name), type),
      element("div", { class: "title" }, this.#about, this.#picker),
      this.#body,
      this.#table.element,
      this.#form,
      this.#foot,
    );
  }

  // Only an answer about the past has a `window` beside its result. `absent` says why there is no answer.
  show(answer, { fields, reasons, now, staleAfter }, { hint, newest, absent }) {
    const { result = null, group = null, groups = [], table = [], window: covered = null } = answer;
    if (group !== this.#group || JSON.stringify(covered) !== JSON.stringify(this.#covered)) {
      this.#trends.clear();
      this.#form?.querySelector("output").replaceChildren();
    }
    this.#group = group;
    this.#covered = covered;
    // The first group stays on show while it lasts. One that the user picked stays for good.
    if (this.picked === null) this.chosen = result && group;
    this.#offer(groups);
    this.#about.textContent = summary(this.sketch, covered);
    const why = ({ incomplete }) => `Incomplete: ${incomplete.map((reason) => reasons[reason]).join("; ")}.`;
    const old = !covered && !absent && now - newest > staleAfter;
    const notices = [
      old && `Old data: the newest record is ${age(now - newest)} old.`,
      (result ?? answer).complete === false && why(result ?? answer),
      result?.warning,
      hint,
    ].map((text) => text && element("p", { class: "notice" }, text));
    const empty = !result || result.events === 0;
    const nothing = absent ?? (group === null ? "No records counted" : "No records in this group");
    fill(this.#body, [...notices, ...(empty ? [element("p", { class: "empty" }, nothing)] : this.#answers(answer, fields))]);
    this.#table.show(table, fields, group, this.sort, why);
    const fresh = !covered && !old && newest && element("span", {}, `newest ${age(now - newest)} ago`);
    fill(this.#foot, result ? [...footnotes(result, fields), fresh] : []);
    if (this.#form) this.#form.hidden = empty;
  }

  #scope() {
    const span = this.#covered ? [["from", this.#covered.start], ["to", this.#covered.end]] : [];
    return this.#group === null ? span : [...span, ["group", this.#group]];
  }

  #offer(groups) {
    const labels = [...new Set(this.#group === null ? groups : [...groups, this.#group])].sort();
    this.#picker.hidden = !labels.length;
    fill(this.#picker, labels.map((label) => element("option", { value: label }, shown(label))));
    if (this.#picker.value !== this.#group) this.#picker.value = this.#group;
  }

  #trend(field, point) {
    if (this.#covered) return null;
    if (!this.#trends.has(field)) this.#trends.set(field, new Trend());
    return this.#trends.get(field).add(point).draw();
  }

  // The same elements each time, so that a list stays open, and scrolled to where it was.
  #list(name, title, rows, folded = false) {
    const key = `${name} ${folded}`;
    if (!this.#lists.has(key)) {
      const parts = [element(folded ? "summary" : "h4", {}, title), element("ol", { class: "bars" })];
      this.#lists.set(key, element(folded ? "details" : "section", { class: name }, ...parts));
    }
    fill(this.#lists.get(key).lastChild, rows);
    return this.#lists.get(key);
  }

  #answers({ result, distribution }, fields) {
    const held = (shape) => fields.filter((field) => field.shape === shape && (result[field.name] ?? null) !== null);
    const parts = [];
    for (const { name, title } of held("estimate")) {
      const value = result[name];
      parts.push(figure(title, number(value.estimate), interval(value), this.#trend(name, value)));
    }
    for (const { name, title, note } of held("value").filter((field) => field.title)) {
      const count = result[name];
      const trend = this.#trend(name, { estimate: count, lower: count, upper: count });
      parts.push(figure(title, number(count), worded(note, result), trend));
    }
    if (distribution) {
      const rising = Object.entries(distribution).sort(([a], [b]) => a - b);
      const rows = rising.map(([share, value]) => ({ key: quantileName(share), ...value }));
      parts.push(this.#list("quantiles", "Distribution", bars(rows, { bounds: true })));
    }
    const lists = held("rows").filter(({ name }) => result[name].length);
    // Backwards, so that the long list of top keys does not push the others out of sight.
    for (const { name, title, signed, sharesTotal, digits } of lists.reverse()) {
      const scale = { signed, digits, total: sharesTotal ? result.total : 0 };
      parts.push(this.#list(name, title, bars(result[name], scale), Boolean(distribution)));
    }
    if (!parts.length) parts.push(element("p", { class: "empty" }, "No key is heavy enough to list"));
    for (const { note } of held("row")) parts.push(element("small", {}, worded(note, result)));
    return parts;
  }
}

// The text with each {NAME} filled in by the number, or the key, of that field.
function worded(text, result) {
  const spelled = (value) => (typeof value === "number" ? number(value) : shown(value.key));
  return text.replace(/\{(\w+)\}/g, (_, name) => spelled(result[name]));
}

function footnotes(result, fields) {
  const { events, confidence, complete, skipped = {}, missed_at_most: missed } = result;
  const noted = fields.filter(({ name, footnote }) => footnote && result[name] > 0);
  const skips = Object.entries(skipped).map(([reason, count]) => `${number(count)} ${reason}`);
  const routine = skips.length === 1 && "tombstone" in skipped; // A healthy topic has one for each delete.
  return [
    !complete && element("span", { class: "tag warn" }, "incomplete"),
    events !== undefined && element("span", {}, `${number(events)} events`),
    skips.length > 0 && element("span", routine ? {} : { class: "warn" }, `skipped ${skips.join(", ")}`),
    missed > 0 && element("span", { class: "warn" }, `up to ${number(missed)} more in __other__`),
    ...noted.map(({ footnote }) => element("span", {}, worded(footnote, result))),
    element("span", {}, confidence === 1 ? "sure bounds" : `${+(100 * confidence).toFixed(10)}% confidence`),
  ];
}
