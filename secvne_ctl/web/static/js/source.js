// The draft as text, with its errors at their lines; and files in and out.
import { fill, h } from "./dom.js";

export function sourcePane(draft, noun) {
  const gutter = h("pre", { class: "gutter", "aria-hidden": "true" });
  const input = h("textarea", {
    "aria-label": "YAML", spellcheck: "false", wrap: "off", placeholder: `# The ${noun} appears here as you draw.\n# Or type or paste it.`,
    oninput: () => draft.write(input.value),
    onscroll: () => (gutter.scrollTop = input.scrollTop),
  });
  const verdict = h("div", { class: "verdict", role: "status" });

  function jump(line) {
    const lines = input.value.split("\n");
    const start = lines.slice(0, line - 1).reduce((sum, each) => sum + each.length + 1, 0);
    input.focus();
    input.setSelectionRange(start, start + (lines[line - 1]?.length ?? 0));
    input.scrollTop = ((line - 4) * input.scrollHeight) / lines.length;
  }

  function draw() {
    if (input.value !== draft.text.replace(/\r\n?/g, "\n")) input.value = draft.text;
    const faulty = new Set(draft.errors.map(({ line }) => line));
    fill(gutter, input.value.split("\n").map((_, n) => (faulty.has(n + 1) ? h("mark", {}, `⚠${n + 1}\n`) : `${n + 1}\n`)));
    gutter.normalize();
    gutter.scrollTop = input.scrollTop;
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
  return h("aside", { class: "source", "aria-label": "Source" }, h("h3", {}, "YAML"), h("div", { class: "code" }, gutter, input), verdict);
}

/** As Windows may have saved it. */
export function decode(buffer) {
  const [first, second] = new Uint8Array(buffer);
  const utf16 = first === 0xff || second === 0 ? "utf-16le" : first === 0xfe || first === 0 ? "utf-16be" : null;
  try {
    return new TextDecoder(utf16 ?? "utf-8", { fatal: true }).decode(buffer);
  } catch {
    return new TextDecoder("windows-1252").decode(buffer);
  }
}

export function download(name, text) {
  const href = URL.createObjectURL(new Blob([text], { type: "application/yaml" }));
  h("a", { href, download: name }).click();
  URL.revokeObjectURL(href);
}
