// The feed's routes. Addresses are relative, so the page also works under a proxy's path.

import { byId, el } from "./dom.js";

const TOKEN = "closebell-token";
// The feed pings every 15 seconds.
const SILENCE_MS = 40_000;
let asking = null;

export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
export const indexPath = (index, rest = "") => `v1/indices/${encodeURIComponent(index)}${rest}`;

function askForToken(refused) {
  asking ??= new Promise((resolve) => {
    byId("login-note").textContent = refused ? "That token was refused." : "It is kept until this tab closes.";
    byId("login").onclose = () => {
      sessionStorage.setItem(TOKEN, byId("token").checkValidity() ? byId("token").value.trim() : "");
      byId("token").value = "";
      asking = null;
      resolve();
    };
    byId("login").showModal();
  });
  return asking;
}

async function request(path, headers = {}, signal = undefined) {
  for (;;) {
    const token = sessionStorage.getItem(TOKEN);
    const login = token ? { Authorization: `Bearer ${token}` } : {};
    const reply = await fetch(path, { headers: { ...headers, ...login }, signal });
    if (reply.ok) return reply;
    const problem = await reply.json().catch(() => ({}));
    if (reply.status !== 401) throw new Error(problem.error ?? `The feed answered ${reply.status}.`);
    if (token === sessionStorage.getItem(TOKEN)) await askForToken(token);
  }
}

export const get = async (path) => (await request(path)).json();

// A plain link could not send the token.
export async function download(path, name) {
  const href = URL.createObjectURL(await (await request(path)).blob());
  el("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

// Nor could EventSource, so this reads the stream itself, and resumes as EventSource would.
export async function followTicks({ onTick, onGap, onConnection }) {
  let lastId = "";
  for (;;) {
    const abort = new AbortController();
    let watchdog;
    try {
      const reply = await request("v1/ticks", lastId ? { "Last-Event-ID": lastId } : {}, abort.signal);
      const reader = reply.body.pipeThrough(new TextDecoderStream()).getReader();
      onConnection(true);
      for (let rest = ""; ; ) {
        watchdog = setTimeout(() => abort.abort(), SILENCE_MS);
        const { value, done } = await reader.read();
        clearTimeout(watchdog);
        if (done) break;
        const events = (rest + value).split("\n\n");
        rest = events.pop();
        for (const event of events) {
          const [first, data] = event.split("\n");
          if (first === "event: gap") {
            lastId = "";
            onGap();
          } else if (first.startsWith("id: ")) {
            lastId = first.slice("id: ".length);
            onTick(JSON.parse(data.slice("data: ".length)));
          }
        }
      }
    } catch {
      // The header shows that the feed is away.
    }
    clearTimeout(watchdog);
    abort.abort();
    onConnection(false);
    await sleep(1000);
  }
}
