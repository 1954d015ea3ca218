// The feed's routes. Addresses are relative, so the page also works under a proxy's path.

import { byId, el } from "./dom.js";

const TOKEN = "closebell-token";
// The feed pings every 15 seconds.
const SILENCE_MS = 40_000;
// Servers refuse a request line of much more.
const LONGEST_ADDRESS = 7000;
let asking = null;

export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
export const indexPath = (index, rest = "") => `v1/indices/${encodeURIComponent(index)}${rest}`;
export const bearer = (token) => (token ? { Authorization: `Bearer ${token}` } : {});

export async function refusal(reply) {
  const problem = await reply.json().catch(() => ({}));
  return Object.assign(new Error(problem.error ?? `The feed answered ${reply.status}.`), { status: reply.status });
}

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

export async function request(path, headers = {}, signal = undefined) {
  for (;;) {
    const token = sessionStorage.getItem(TOKEN);
    const reply = await fetch(path, { headers: { ...headers, ...bearer(token) }, signal });
    if (reply.ok) return reply;
    const error = await refusal(reply);
    if (reply.status !== 401) throw error;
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
export class TickStream {
  constructor(listeners) {
    this.listeners = listeners;
    this.lastId = "";
  }

  // With no ids it follows every index. Those that do not fit in an address are left to the next poll.
  follow(ids = []) {
    let path = "v1/ticks";
    for (const [at, index] of ids.entries()) {
      const part = `${at ? "&" : "?"}index=${encodeURIComponent(index)}`;
      if (path.length + part.length <= LONGEST_ADDRESS) path += part;
    }
    if (path === this.path) return;
    const running = Boolean(this.path);
    this.path = path;
    if (running) this.abort.abort();
    else this.run();
  }

  async run() {
    for (;;) {
      const { path } = this;
      this.abort = new AbortController();
      // The header shows that the feed is away.
      await this.read(path, this.abort).catch(() => {});
      this.abort.abort();
      if (path === this.path) {
        this.listeners.onConnection(false);
        await sleep(1000);
      }
    }
  }

  async read(path, abort) {
    const reply = await request(path, this.lastId ? { "Last-Event-ID": this.lastId } : {}, abort.signal);
    const reader = reply.body.pipeThrough(new TextDecoderStream()).getReader();
    this.listeners.onConnection(true);
    for (let rest = ""; ; ) {
      const watchdog = setTimeout(() => abort.abort(), SILENCE_MS);
      const { value, done } = await reader.read().finally(() => clearTimeout(watchdog));
      if (done) return;
      const events = (rest + value).split("\n\n");
      rest = events.pop();
      for (const event of events) {
        const [first, data] = event.split("\n");
        if (first === "event: gap") {
          this.lastId = "";
          this.listeners.onGap();
        } else if (first.startsWith("id: ")) {
          this.lastId = first.slice("id: ".length);
          this.listeners.onTick(JSON.parse(data.slice("data: ".length)));
        }
      }
    }
  }
}
