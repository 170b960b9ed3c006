// The editor, for a request or for a substrate: a drawing, a form and the text, all of one draft.
import { send } from "./api.js";
import { Canvas } from "./canvas.js";
import { button, empty, fill, h, toast } from "./dom.js";
import { Draft } from "./draft.js";
import { Inspector } from "./inspector.js";
import { Preview } from "./preview.js";
import { legend } from "./shapes.js";
import { decode, download, sourcePane } from "./source.js";
import { world } from "./world.js";
import { toPlan, toYaml } from "./yaml.js";

const KEYS = "Double-click or N adds · drag the dot or C connects · arrows move · Enter edits · Delete removes";

export function editor(kind) {
  const draft = new Draft(kind.name);
  const canvas = new Canvas(draft, kind, selected);
  const inspector = new Inspector(draft, kind, canvas);
  const preview = kind.name === "request" ? new Preview(draft, showPreview) : null;
  let isPreviewing = false;

  const file = h("input", {
    type: "file", hidden: true, accept: ".yaml,.yml,.json,.policy",
    async onchange() {
      if (file.files[0]) draft.start(decode(await file.files[0].arrayBuffer()));
      file.value = "";
    },
  });
  const [toolbar, hint, welcome] = ["toolbar", "hint", "welcome"].map((name) => h("div", { class: name }));
  const drawing = h("div", { class: "map" }, canvas.viewport.element, welcome, hint, !preview && legend(false));
  const element = h("section", { class: "editor" }, toolbar, file,
    h("div", { class: "stage" }, drawing, preview?.element),
    h("aside", { class: "panel", "aria-label": "Properties" }, inspector.element, preview?.details),
    sourcePane(draft, kind.name));

  async function open(path) {
    try {
      draft.start(decode(await (await send("GET", path)).arrayBuffer()));
    } catch (error) {
      toast(error.message, "bad");
    }
  }

  function selected(toForm) {
    inspector.draw();
    drawFrame();
    if (toForm) inspector.focus();
  }

  function showPreview(shown) {
    isPreviewing = shown;
    drawFrame();
  }

  function drawFrame() {
    const isBlank = !draft.text.trim();
    const isFrozen = draft.isStale || isPreviewing;
    const { node, link } = canvas.selected;
    const cannotSend = isBlank || draft.errors.length > 0 || preview?.isBusy;
    fill(toolbar,
      h("div", { class: "actions" }, isPreviewing ? button("‹ Back to the drawing", () => showPreview(false)) : [
        button(`Add ${kind.noun}`, () => canvas.add(), { disabled: isFrozen }),
        button("Connect", () => canvas.connect(), { disabled: isFrozen || node === undefined, "aria-pressed": String(Boolean(canvas.connecting)) }),
        button("Delete", () => canvas.remove(), { disabled: isFrozen || (node ?? link) === undefined }),
      ]),
      h("div", { class: "actions" },
        button("Undo", () => draft.undo(), { disabled: !draft.canUndo }),
        button("Redo", () => draft.redo(), { disabled: !draft.canRedo })),
      h("div", { class: "actions end" },
        button("New", () => draft.start(""), { class: "flat", disabled: isBlank }),
        button("Open…", () => file.click(), { class: "flat" }),
        button("Download", () => download(`${draft.plan.sections.name ?? kind.name}.yaml`, draft.text), { class: preview ? "flat" : "primary", disabled: isBlank }),
        preview && [
          button("Preview", () => preview.send(true), { disabled: cannotSend }),
          button(preview.isUpdate ? "Update" : "Deploy", () => preview.send(false), { class: "primary", disabled: cannotSend }),
        ]));
    fill(welcome, isBlank && empty(`An empty ${kind.name}`, h("p", {}, kind.invitation), h("div", { class: "examples" },
      button(`Add the first ${kind.noun}`, () => canvas.add(), { class: "primary" }),
      !preview && world.caller?.admin && button("The controller’s substrate", () => open("/v1/substrate/file")),
      kind.examples.map(([name, title]) => button(title, () => open(`/console/examples/${name}`))))));
    const isBroken = draft.isStale && draft.errors.length > 0;
    hint.textContent = isBroken ? "⚠ The drawing waits until the YAML can be read."
      : canvas.connecting ? `Choose the other end of the link from ${canvas.connecting}: click it, or Tab and Enter. Escape cancels.` : KEYS;
    hint.classList.toggle("urgent", isBroken || Boolean(canvas.connecting));
    // A change to the drawing would overwrite text that has yet to be read.
    canvas.viewport.element.inert = inspector.element.inert = draft.isStale;
    drawing.hidden = inspector.element.hidden = isPreviewing;
    if (preview) preview.element.hidden = preview.details.hidden = !isPreviewing;
  }

  draft.on("edit", () => {
    if (!draft.isStale) canvas.draw();
    showPreview(false);
  });
  draft.on("swap", () => {
    canvas.draw();
    inspector.draw();
    showPreview(false);
  });
  draft.on("check", () => {
    canvas.draw();
    inspector.markErrors();
    drawFrame();
  });
  world.on("contact", () => world.trouble || draft.check());
  addEventListener("keydown", (event) => {
    const key = (event.ctrlKey || event.metaKey) && event.key.toLowerCase();
    if (element.hidden || (key !== "z" && key !== "y") || document.querySelector("dialog")) return;
    event.preventDefault();
    if (key === "y" || event.shiftKey) draft.redo();
    else draft.undo();
  });

  return {
    element,
    show() {
      canvas.draw();
      selected(false);
    },
    start({ name, etag, request }) {
      draft.start(toYaml(toPlan(request)), { name, etag });
      location.hash = "#/request";
    },
  };
}
