// The frame around the views: which one shows, the theme, and whether the controller answers.
import { editor } from "./editor.js";
import { REQUEST, SUBSTRATE } from "./kinds.js";
import { live } from "./live.js";
import { world } from "./world.js";

const element = (id) => document.getElementById(id);

const request = editor(REQUEST);
const views = { live: live(request.start), request, substrate: editor(SUBSTRATE) };

function route() {
  const [, wish, name] = location.hash.split("/");
  const current = Object.hasOwn(views, wish) ? wish : "live";
  for (const [key, view] of Object.entries(views)) view.element.hidden = key !== current;
  for (const link of document.querySelectorAll("nav a")) link.ariaCurrent = link.hash === `#/${current}` ? "page" : null;
  views[current].show(name && decodeURIComponent(name));
}

function setTheme(theme) {
  document.documentElement.dataset.theme = theme;
  element("theme").textContent = theme === "dark" ? "Light theme" : "Dark theme";
}

element("theme").addEventListener("click", () => {
  localStorage.setItem("theme", document.documentElement.dataset.theme === "dark" ? "light" : "dark");
  setTheme(localStorage.getItem("theme"));
});

element("sign-out").addEventListener("click", () => {
  sessionStorage.removeItem("token");
  location.reload();
});

world.on("contact", () => {
  const stale = world.substrate ? " What you see may be out of date." : "";
  element("notice").hidden = !world.trouble;
  element("notice").textContent = world.trouble ? `✕ ${world.trouble}${stale} Trying again every second.` : "";
  element("link").textContent = world.trouble ? "✕ not connected" : "● connected";
  element("sign-out").hidden = !world.caller?.tenant;
  element("sign-out").textContent = `Sign out ${world.caller?.tenant}`;
});

setTheme(localStorage.getItem("theme") ?? (matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light"));
document.querySelector("main").append(...Object.values(views).map((view) => view.element));
addEventListener("hashchange", route);
route();
world.follow();
