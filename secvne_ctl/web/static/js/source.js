// The draft as text, with its errors at their lines; and files in and out.
import { fill, h, toast } from "./dom.js";

export function sourcePane(draft, noun) {
  // An unseen copy of the text lies under the field and wraps as it does. It gives the field its height, and each line its number.
  const rows = h("ol", { "aria-hidden": "true" });
  const input = h("textarea", {
    "aria-label": "YAML", spellcheck: "false", placeholder: `# The ${noun} appears here as you draw.\n# Or type or paste it.`,
    oninput: () => draft.write(input.value),
  });
  const verdict = h("div", { class: "verdict", role: "status" });

  function jump(line) {
    const lines = input.value.split("\n");
    const start = lines.slice(0, line - 1).reduce((sum, each) => sum + each.length + 1, 0);
    input.focus({ preventScroll: true });
    input.setSelectionRange(start, start + (lines[line - 1]?.length ?? 0));
    rows.children[line - 1]?.scrollIntoView({ block: "center" });
  }

  function draw() {
    if (input.value !== draft.text.replace(/\r\n?/g, "\n")) input.value = draft.text;
    const faulty = new Set(draft.errors.map(({ line }) => line));
    const lines = input.value.split("\n");
    for (let extra = rows.children.length - lines.length; extra > 0; extra--) rows.lastChild.remove();
    const drawn = [...rows.children];
    lines.forEach((line, n) => {
      const row = drawn[n] ?? rows.appendChild(h("li", { "data-number": n + 1 }));
      if (row.textContent !== line) row.textContent = line;
      row.classList.toggle("faulty", faulty.has(n + 1));
    });
  }

  function showCheck() {
    draw();
    fill(verdict, draft.errors.map(({ line, field, message }) =>
      h("button", { class: "error", "data-key": `${line} ${field}`, onclick: () => jump(line ?? 1) },
        h("b", {}, line ? `⚠ Line ${line}` : "⚠"), ` ${field && `${field}: `}${message}`)),
    !draft.errors.length && draft.text.trim() && h("p", { class: "good" }, `✓ A valid ${noun}`));
  }

  for (const kind of ["edit", "swap"]) draft.on(kind, draw);
  draft.on("check", showCheck);
  draw();
  return h("aside", { class: "source", "aria-label": "Source" }, h("h3", {}, "YAML"), h("div", { class: "code" }, h("div", {}, rows, input)), verdict);
}

/** As Windows may have saved it. */
export function decode(buffer) {
  const [first, second] = new Uint8Array(buffer);
  const utf16 = first === 0xff || second === 0 ? "utf-16le" : first === 0xfe || first === 0 ? "utf-16be" : null;
  try {
    return new TextDecoder(utf16 ?? "utf-8", { fatal: true }).decode(buffer);
  } catch {
    toast("This file is not UTF-8, and was read as cp1252. If its accents look wrong, save it as UTF-8.", "bad");
    return new TextDecoder("windows-1252").decode(buffer);
  }
}

export function download(name, text) {
  const href = URL.createObjectURL(new Blob([text], { type: "application/yaml" }));
  h("a", { href, download: name }).click();
  URL.revokeObjectURL(href);
}
