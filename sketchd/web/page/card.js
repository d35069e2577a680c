// One sketch or join. What it shows follows from the fields of its result, not from its type.

import { Trend, bars, figure } from "./charts.js";
import { duration, element, fill, interval, number, shown } from "./dom.js";
import { lookup } from "./lookup.js";

const ESTIMATES = {
  distinct: "Distinct keys",
  f2: "F2 (skew)",
  count: "Count",
  inner_product: "Join size",
  union: "Keys in either",
  intersection: "Keys in both",
};
const LISTS = { changes: "Change against the window before", prefixes: "Heavy blocks", top: "Top keys", sample: "Sample of live keys" };

function summary({ left, right, key, weight, window }) {
  if (left) return `${left} with ${right}`;
  const size = window && duration(window.size);
  const time = !window ? "all time" : window.size === window.step ? `current ${size}` : `last ${size}`;
  return [key.length && `by ${key.join(", ")}`, weight && `sum of ${weight}`, time].filter(Boolean).join(" · ");
}

export class Card {
  chosen = null; // the group to ask for; without one the daemon gives the largest
  #picked = false;
  #group = null;
  #trends = new Map();
  #body = element("div", { class: "body" });
  #foot = element("footer");
  #picker = element("select", { hidden: "" });
  #form;

  constructor(sketch, onPick) {
    this.#form = lookup(sketch, () => this.#group);
    this.#picker.setAttribute("aria-label", `Group of ${sketch.name}`);
    this.#picker.addEventListener("change", () => {
      this.chosen = this.#picker.value;
      this.#picked = true;
      onPick();
    });
    const type = element("span", { class: "tag", title: sketch.guarantee ?? "" }, sketch.type ?? "join");
    this.element = element(
      "article",
      { class: "card", "data-name": sketch.name },
      element("div", { class: "title" }, element("h3", {}, sketch.name), type),
      element("div", { class: "title" }, element("small", {}, summary(sketch)), this.#picker),
      this.#body,
      this.#form,
      this.#foot,
    );
  }

  show({ result = null, group = null, groups = [] }, hint) {
    if (group !== this.#group) {
      this.#trends.clear();
      this.#form?.querySelector("output").replaceChildren();
    }
    this.#group = group;
    // The first group stays on show while it lasts. One that the user picked stays for good.
    if (!this.#picked) this.chosen = result && group;
    this.#offer(groups);
    const empty = !result || result.events === 0;
    const nothing = element("p", { class: "empty" }, group === null ? "No records counted" : "No records in this group");
    const notice = hint && element("p", { class: "notice" }, hint);
    fill(this.#body, [notice, ...(empty ? [nothing] : this.#answers(result))]);
    fill(this.#foot, result ? footnotes(result) : []);
    if (this.#form) this.#form.hidden = empty;
  }

  #offer(groups) {
    const labels = [...new Set(this.#group === null ? groups : [...groups, this.#group])].sort();
    this.#picker.hidden = !labels.length;
    fill(this.#picker, labels.map((label) => element("option", { value: label }, shown(label))));
    if (this.#picker.value !== this.#group) this.#picker.value = this.#group;
  }

  #trend(field, point) {
    if (!this.#trends.has(field)) this.#trends.set(field, new Trend());
    return this.#trends.get(field).add(point).draw();
  }

  #answers(result) {
    const parts = [];
    for (const [field, title] of Object.entries(ESTIMATES)) {
      const value = result[field];
      if (value) parts.push(figure(title, number(value.estimate), interval(value), this.#trend(field, value)));
    }
    if ("components" in result) {
      const count = result.components;
      const trend = this.#trend("components", { estimate: count, lower: count, upper: count });
      parts.push(figure("Components", number(count), `among ${number(result.nodes)} nodes`, trend));
    }
    if (result.quantiles) {
      const one = ([share, value]) => figure(`p${100 * share}`, number(value.estimate), interval(value));
      parts.push(element("div", { class: "quantiles" }, ...Object.entries(result.quantiles).map(one)));
    }
    for (const [field, title] of Object.entries(LISTS)) {
      if (!result[field]?.length) continue;
      const scale = { signed: field === "changes", total: ["top", "prefixes"].includes(field) ? result.total : 0 };
      parts.push(element("section", { class: field }, element("h4", {}, title), bars(result[field], scale)));
    }
    if (!parts.length) parts.push(element("p", { class: "empty" }, "No key is heavy enough to list"));
    if (result.majority) parts.push(element("small", {}, `${shown(result.majority.key)} has the majority.`));
    if (result.warning) parts.push(element("p", { class: "notice" }, result.warning));
    return parts;
  }
}

function footnotes({ events, confidence, complete, unlisted_at_most: unlisted }) {
  const why = "A partition is missing or behind, input was lost, or some records sit in __other__";
  return [
    !complete && element("span", { class: "tag warn", title: why }, "incomplete"),
    events !== undefined && element("span", {}, `${number(events)} events`),
    unlisted > 0 && element("span", {}, `unlisted keys ≤ ${number(unlisted)}`),
    element("span", {}, confidence === 1 ? "sure bounds" : `${+(100 * confidence).toFixed(10)}% confidence`),
  ];
}
