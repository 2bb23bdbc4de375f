// Starts the console, and switches between its views.

import { call } from "./api.js";
import * as detect from "./detect.js";
import { find, html } from "./dom.js";
import { Problem } from "./form.js";
import { counted } from "./format.js";
import * as receive from "./receive.js";
import * as simulate from "./simulate.js";

const VIEWS = { receive, detect, simulate };
const unopened = new Set(Object.values(VIEWS));

/** @param {string[]} detectors */
function showView(detectors) {
  const chosen = location.hash === "#simulate" ? "simulate" : location.hash === "#detect" ? "detect" : "receive";
  for (const name of Object.keys(VIEWS)) {
    find(`#${name}-view`, HTMLElement).hidden = name !== chosen;
    find(`nav [href="#${name}"]`, HTMLElement).ariaCurrent = name === chosen ? "page" : null;
  }
  if (unopened.delete(VIEWS[chosen])) VIEWS[chosen].open(detectors);
}

async function start() {
  try {
    /** @type {import("./types.js").Info} */
    const { version, instruction_set, workers, detectors } = await (await call("v1/info")).json();
    find("#service", HTMLElement).textContent = `v${version} · ${instruction_set} · ${counted(workers, "worker")}`;
    addEventListener("hashchange", () => showView(detectors));
    showView(detectors);
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
    const again = html("button", { type: "button", class: "primary" }, ["Try again"]);
    const notice = html("main", {}, [html("p", { class: "intro", role: "alert" }, [error.message]), again]);
    again.onclick = () => {
      notice.remove();
      start();
    };
    document.body.append(notice);
    again.focus();
  }
}

start();
