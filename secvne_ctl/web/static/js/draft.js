// What is being edited: its text and its plan, kept in step, with their errors and their past.
// It tells its listeners of "edit", of "swap" when the plan is a new object, and of "check".
import { call } from "./api.js";
import { toPlan, toYaml } from "./yaml.js";

const PAUSE_MS = 200;
const MOST_UNDONE = 200;

export class Draft extends EventTarget {
  text = "";
  plan = toPlan({});
  /** Where each node is drawn. */
  spots = new Map();
  /** The network that is being changed: its name and its etag. */
  base = null;
  /** The plan lags behind the text: that has yet to be read, or cannot be drawn. */
  isStale = false;
  errors = [];
  implied = [];
  #past = [];
  #future = [];
  #streak = null;
  #timer = null;

  constructor(kind) {
    super();
    this.kind = kind;
    try {
      this.#restore(localStorage.getItem(`draft ${kind}`) ?? this.#snapshot());
    } catch {
      // What another version left there is not worth failing for.
    }
  }

  on(kind, listener) {
    this.addEventListener(kind, listener);
  }

  list(section) {
    return this.plan.sections[section] ?? [];
  }

  get canUndo() {
    return this.#past.length > 0;
  }

  get canRedo() {
    return this.#future.length > 0;
  }

  /** Changes the plan. Edits of one `streak`, such as typing in one field, are undone together. */
  edit(change, streak = null) {
    this.#remember(streak);
    const before = JSON.stringify(this.plan);
    change(this.plan.sections);
    // Moving a node leaves the text as it was written.
    if (JSON.stringify(this.plan) !== before) this.text = toYaml(this.plan);
    this.#changed("edit");
  }

  write(text) {
    this.#remember("text");
    [this.text, this.isStale] = [text, true];
    this.#changed("edit");
  }

  start(text, base = null) {
    this.#remember(null);
    Object.assign(this, { text, base, plan: toPlan({}), spots: new Map(), errors: [], implied: [], isStale: true });
    this.#changed("swap", 0);
  }

  deployedAs({ name, etag }) {
    this.base = { name, etag };
    this.#save();
  }

  undo() {
    this.#travel(this.#past, this.#future);
  }

  redo() {
    this.#travel(this.#future, this.#past);
  }

  /** The controller is the one reader of the format, so it says what the text means. */
  async check() {
    const { text } = this;
    let reading = { data: {}, errors: [], implied: [] };
    try {
      if (text.trim()) reading = await call("POST", `/v1/check?kind=${this.kind}`, { text });
    } catch (error) {
      if (error.status === 429) this.#timer = setTimeout(() => this.check(), 1000);
      if (error.status !== 422 && error.status !== 413) return;
      reading = { errors: error.errors ?? [{ message: error.message, field: "" }], implied: [] };
    }
    if (text !== this.text) return;
    [this.errors, this.implied] = [reading.errors, reading.implied];
    const data = reading.is_policy && this.kind === "request" ? { name: "request", ...reading.data } : reading.data;
    const plan = this.isStale && toPlan(data, reading.lines, reading.is_policy ? "" : text);
    if (plan) {
      [this.plan, this.isStale] = [plan, false];
      this.#save();
      this.dispatchEvent(new Event("swap"));
    }
    this.dispatchEvent(new Event("check"));
  }

  #remember(streak) {
    if (!streak || streak !== this.#streak) this.#past = [...this.#past.slice(1 - MOST_UNDONE), this.#snapshot()];
    [this.#streak, this.#future] = [streak, []];
  }

  #travel(from, to) {
    if (!from.length) return;
    to.push(this.#snapshot());
    this.#streak = null;
    this.#restore(from.pop());
    this.#changed("swap", 0);
  }

  #changed(how, pause = PAUSE_MS) {
    this.#save();
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.check(), pause);
    this.dispatchEvent(new Event(how));
  }

  #snapshot() {
    const { text, plan, spots, base, isStale } = this;
    return JSON.stringify({ text, plan, spots: [...spots], base, isStale });
  }

  #restore(snapshot) {
    const { text, plan, spots, base, isStale } = JSON.parse(snapshot);
    Object.assign(this, { spots: new Map(spots), text, plan, base, isStale });
  }

  #save() {
    try {
      localStorage.setItem(`draft ${this.kind}`, this.#snapshot());
    } catch {
      // Too large for the browser's storage. It can still be downloaded.
    }
  }
}
