// Where a request would land, and sending it there.
import { call, networkPath } from "./api.js";
import { callout, embeddingDetails, prices } from "./details.js";
import { facts, fill, h, toast } from "./dom.js";
import { SubstrateMap } from "./map.js";
import { world } from "./world.js";

export class Preview {
  #map = new SubstrateMap();
  element = this.#map.element;
  details = h("div", { class: "outcome", role: "status" });
  isBusy = false;

  /** `onChange` is told whether this should now be shown. */
  constructor(draft, onChange) {
    Object.assign(this, { draft, onChange });
    world.on("substrate", () => this.element.hidden || this.#map.update(world.substrate));
  }

  /** Whether deploying would change a network that exists. */
  get isUpdate() {
    const { base, plan } = this.draft;
    return base?.name === plan.sections.name && world.networks.has(base?.name);
  }

  async send(isDryRun) {
    const { text, base, plan } = this.draft;
    const query = new URLSearchParams({ dry_run: isDryRun, ...(!this.isUpdate && plan.sections.name && { name: plan.sections.name }) });
    this.isBusy = true;
    this.#show(null, h("h2", {}, "Solving…"));
    try {
      const answer = this.isUpdate
        ? await call("PUT", `${networkPath(base.name)}?${query}`, { text, headers: { "If-Match": base.etag } })
        : await call("POST", `/v1/vnrs?${query}`, { text });
      this.isBusy = false;
      if (isDryRun) {
        this.#show(answer, h("h2", {}, "✓ It fits"), h("p", { class: "quiet" }, "Nothing is reserved until you deploy."),
          callout(answer.warnings), facts(prices(answer)), embeddingDetails(answer));
      } else {
        this.#deployed(answer);
      }
    } catch (error) {
      this.isBusy = false;
      this.#show(null, h("h2", {}, error.reason ? "✕ It does not fit" : `✕ ${error.title ?? "No answer"}`), h("p", { class: "callout bad" }, error.message));
    }
  }

  #deployed(network) {
    toast(`${network.name} is ${this.isUpdate ? "updated" : "deployed"}.`);
    this.draft.deployedAs(network);
    // The stream may have told of a later state already.
    if (!world.networks.has(network.name)) world.take({ items: [network] });
    this.onChange(false);
    location.hash = `#/live/${encodeURIComponent(network.name)}`;
  }

  #show(answer, ...details) {
    fill(this.details, details);
    this.onChange(true);
    if (world.substrate) this.#map.update(world.substrate);
    this.#map.overlay(answer);
    this.#map.reveal();
  }
}
