// What the controller last said. It tells its listeners of "substrate", "networks" and "contact".
import { call, listen } from "./api.js";
import { ask, h, toast } from "./dom.js";

const RETRY_MS = 1000;

class World extends EventTarget {
  substrate = null;
  networks = new Map();
  caller = null;
  /** Why the controller cannot be followed, or null. */
  trouble = null;

  on(kind, listener) {
    this.addEventListener(kind, (event) => listener(event.detail));
  }

  async follow() {
    for (;;) {
      try {
        this.caller = await call("GET", "/v1/caller");
        await listen((kind, data) => this.#heard(kind, data));
      } catch (error) {
        if (error.status === 401) {
          await signIn();
          continue;
        }
        this.trouble = error.status ? `The controller refuses: ${error.message}.` : "The controller is unreachable.";
        this.#tell("contact");
      }
      await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
    }
  }

  #heard(kind, data) {
    if (kind === "substrate") {
      const isNews = this.trouble || !this.substrate;
      [this.substrate, this.trouble] = [data, null];
      if (isNews) this.#tell("contact");
      this.#tell("substrate");
    } else {
      this.take(data);
    }
  }

  take({ items, gone = [], complete = false }) {
    const failedOver = items.filter(({ name, serving }) => (this.networks.get(name)?.serving ?? serving) !== serving);
    if (failedOver.length === 1) toast(`${failedOver[0].name} failed over to its ${failedOver[0].serving} side.`);
    if (failedOver.length > 1) toast(`${failedOver.length} networks failed over.`);
    const names = new Set([...(complete ? this.networks.keys() : []), ...gone, ...items.map((item) => item.name)]);
    for (const name of names) this.networks.delete(name);
    for (const item of items) this.networks.set(item.name, item);
    this.#tell("networks", names);
  }

  #tell(kind, detail) {
    this.dispatchEvent(new CustomEvent(kind, { detail }));
  }
}

async function signIn() {
  const input = h("input", { type: "password", required: true, autocomplete: "off" });
  const body = [
    sessionStorage.getItem("token") && h("p", { class: "callout bad" }, "That token is unknown, or has been revoked."),
    h("p", {}, "Your operator makes a token with ", h("code", {}, "secvne token create"), ". It stays in this tab."),
    h("label", { class: "field" }, "Token", input),
  ];
  if (await ask({ title: "Sign in", body, confirm: "Sign in", cancel: null })) {
    sessionStorage.setItem("token", input.value.trim());
  }
}

export const world = new World();
