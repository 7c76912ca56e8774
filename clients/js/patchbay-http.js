// WAMP over server-sent events or long-polling, shaped like a WebSocket so that stock
// clients can use it. Everything is numbered, so a cut connection loses and repeats nothing.
// It needs only fetch, in a browser or in Node 20.

const CONNECTING = 0, OPEN = 1, CLOSING = 2, CLOSED = 3;
const NORMAL = 1000, ABNORMAL = 1006;
const ABORT = 3, GOODBYE = 6;
const recordSeparator = "\x1e";
const batchLength = 32_000;
// What a proxy answers while the router is out of its reach.
const passingStatuses = [408, 429, 502, 503, 504];

const defaults = {
  // "sse" or "longpoll". Unset, a URL that ends in /sse means SSE.
  kind: undefined,
  // "include" sends cookies to a router on another origin, which must list this one.
  credentials: "same-origin",
  headers: {},
  // Milliseconds for which failing requests are repeated.
  retryFor: 30_000,
  // Milliseconds without a byte after which a request counts as failed. It must exceed
  // the router's poll timeout and ping interval.
  silence: 45_000,
};

class Refusal extends Error {
  constructor(status, body) {
    super(`HTTP ${status} ${body.slice(0, 200)}`.trim());
    this.status = status;
  }
}

export class WampHttpSocket extends EventTarget {
  static CONNECTING = CONNECTING;
  static OPEN = OPEN;
  static CLOSING = CLOSING;
  static CLOSED = CLOSED;

  // Returns a class with these options, for a client that makes its own sockets.
  static with(options) {
    return class extends this {
      constructor(url, protocols) {
        super(url, protocols, options);
      }
    };
  }

  readyState = CONNECTING;
  protocol = "";
  onopen = null;
  onmessage = null;
  onerror = null;
  onclose = null;

  #options;
  #isSSE;
  #transport;
  #requests = new Set();
  #unsent = [];
  #sending = null;
  #sent = 0;
  #received = "0";
  #lastMessage = "";

  // The protocol is always wamp.2.json. A ws: or wss: URL is read as http: or https:.
  constructor(url, _protocols, options) {
    super();
    this.url = new URL(url, globalThis.location?.href).href.replace(/^ws/, "http").replace(/\/$/, "");
    this.#options = { ...defaults, ...options };
    this.#isSSE = this.#options.kind ? this.#options.kind === "sse" : this.url.endsWith("/sse");
    this.#run().then(() => this.#end(), (error) => this.#end(error));
  }

  send(message) {
    if (this.readyState === CONNECTING) throw new Error("the transport is not open yet");
    if (typeof message !== "string") throw new TypeError("this transport carries JSON text only");
    if (this.readyState !== OPEN) return;
    this.#unsent.push(message);
    this.#sending ??= this.#sendAll();
  }

  // Ends the transport, after what was sent.
  close() {
    if (this.readyState >= CLOSING) return;
    this.readyState = CLOSING;
    Promise.resolve(this.#sending).then(() => this.#end());
  }

  async #run() {
    const protocols = [this.#isSSE ? "wamp.2.json.sse" : "wamp.2.json.batched"];
    const opened = await this.#request(`${this.url}/open`, { body: JSON.stringify({ protocols }) }, (response) => response.json());
    if (this.readyState !== CONNECTING) return;
    this.#transport = `${this.url}/${encodeURIComponent(opened.transport)}`;
    this.readyState = OPEN;
    this.protocol = "wamp.2.json";
    this.#emit("open");
    for (let more = true; more;) {
      more = await this.#persist((progressed) => (this.#isSSE ? this.#stream(progressed) : this.#poll()));
    }
    if (this.readyState === OPEN) throw new Error("the router ended the session");
  }

  async #poll() {
    const [last, batch] = await this.#request(`${this.#transport}/receive`, { headers: { "X-Wamp-Ack": this.#received } },
      async (response) => [response.headers.get("X-Wamp-Seq"), await response.text()]);
    if (batch === "") return true;
    if (last === null) throw new Refusal(200, "without X-Wamp-Seq, which a proxy may have removed");
    this.#received = last;
    batch.split(recordSeparator).slice(0, -1).forEach((message) => this.#deliver(message));
    return true;
  }

  // EventSource would hide a refusal's status, and cannot send a header or notice silence.
  #stream(progressed) {
    const headers = { Accept: "text/event-stream", "Last-Event-ID": this.#received };
    return this.#request(`${this.#transport}/receive`, { method: "GET", headers }, async (response, heard) => {
      progressed();
      const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
      for (let partial = "", event = {}; ;) {
        const { done, value } = await reader.read();
        if (done) throw new Error("the stream ended");
        heard();
        const lines = value.split("\n");
        lines[0] = partial + lines[0];
        partial = lines.pop();
        for (const line of lines) {
          if (line !== "") {
            const colon = line.indexOf(": ");
            event[line.slice(0, colon)] = line.slice(colon + 2);
            continue;
          }
          if (event.event === "transport_error") return false;
          if (event.event === "wamp") {
            this.#received = event.id ?? this.#received;
            this.#deliver(event.data);
          }
          event = {};
        }
      }
    });
  }

  #deliver(data) {
    if (this.readyState !== OPEN) return;
    this.#lastMessage = data;
    this.#emit("message", { data });
  }

  async #sendAll() {
    await null; // messages sent in the same turn share a batch
    try {
      while (this.#unsent.length > 0) {
        const init = { body: this.#nextBody(), headers: { "X-Wamp-Seq": String(++this.#sent) } };
        await this.#persist(() => this.#request(`${this.#transport}/send`, init, (response) => response.text()));
      }
    } catch (error) {
      // If the session has ended, the receiving side is still to learn why.
      if (error.status !== 404) this.#end(error);
      this.#unsent = [];
    }
    this.#sending = null;
  }

  #nextBody() {
    if (this.#isSSE) return this.#unsent.shift();
    let count = 1, length = this.#unsent[0].length;
    while (count < this.#unsent.length && (length += this.#unsent[count].length) <= batchLength) count++;
    return this.#unsent.splice(0, count).join(recordSeparator) + recordSeparator;
  }

  // Repeats an attempt until it succeeds, is refused, or has made no progress for retryFor.
  async #persist(attempt) {
    for (let failingSince, pause = 0; this.readyState !== CLOSED;) {
      try {
        return await attempt(() => ([failingSince, pause] = [undefined, 0]));
      } catch (error) {
        const isFinal = error instanceof Refusal && !passingStatuses.includes(error.status);
        if (isFinal || Date.now() - (failingSince ??= Date.now()) > this.#options.retryFor) throw error;
        await new Promise((resolve) => setTimeout(resolve, pause * (0.5 + Math.random())));
        pause = Math.min(2 * pause + 20, 2000);
      }
    }
    return false;
  }

  async #request(url, init, read) {
    const request = new AbortController();
    let timer;
    const heard = () => {
      clearTimeout(timer);
      timer = setTimeout(() => request.abort(new Error("the router was silent for too long")), this.#options.silence);
    };
    heard();
    this.#requests.add(request);
    try {
      const response = await fetch(url, {
        method: "POST", cache: "no-store", credentials: this.#options.credentials, signal: request.signal, ...init,
        headers: { ...csrfHeader(), ...this.#options.headers, ...init.headers },
      });
      if (!response.ok) throw new Refusal(response.status, await response.text());
      return await read(response, heard);
    } finally {
      clearTimeout(timer);
      this.#requests.delete(request);
    }
  }

  #end(error) {
    if (this.readyState === CLOSED) return;
    this.readyState = CLOSED;
    this.#requests.forEach((request) => request.abort());
    if (this.#transport) {
      // If this fails, the router expires the transport.
      this.#request(`${this.#transport}/close`, { keepalive: true }, (response) => response.text()).catch(() => {});
    }
    const wasClean = !error || [ABORT, GOODBYE].includes(parseInt(this.#lastMessage.slice(1), 10));
    if (!wasClean) this.#emit("error", { error, message: error.message });
    this.#emit("close", { wasClean, code: wasClean ? NORMAL : ABNORMAL, reason: wasClean ? "" : error.message });
  }

  #emit(type, fields) {
    const event = Object.assign(new Event(type), fields);
    try {
      this[`on${type}`]?.(event);
    } catch (error) {
      // The handler's failure is not the transport's: report it as uncaught, and carry on.
      queueMicrotask(() => {
        throw error;
      });
    }
    this.dispatchEvent(event);
  }
}

function csrfHeader() {
  const token = /(?:^|; )bondy_csrf_[^=]*=([^;]+)/.exec(globalThis.document?.cookie ?? "")?.[1];
  return token ? { "X-CSRF-Token": token } : {};
}

// A transport type for autobahn-js: autobahn.transports.register("http", AutobahnTransport).
export class AutobahnTransport {
  type = "http";
  #options;

  constructor(options) {
    this.#options = options;
  }

  create() {
    const socket = new WampHttpSocket(this.#options.url, undefined, this.#options);
    const transport = {
      info: { type: this.type, url: socket.url, protocol: "wamp.2.json" },
      send: (message) => socket.send(JSON.stringify(message)),
      close: () => socket.close(),
    };
    socket.onopen = () => transport.onopen();
    socket.onmessage = ({ data }) => transport.onmessage(JSON.parse(data));
    socket.onclose = ({ code, reason, wasClean }) => transport.onclose({ code, reason, wasClean });
    return transport;
  }
}
