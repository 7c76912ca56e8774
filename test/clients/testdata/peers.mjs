// Gives autobahn-js and wampy one shape, through their public APIs alone, so that every
// check runs on each. Messages are {args, kwargs, details} and failures {uri, args, kwargs}.

import autobahn from "autobahn";
import { Wampy } from "wampy";
import { CborSerializer } from "wampy/CborSerializer.js";
import { JsonSerializer } from "wampy/JsonSerializer.js";
import { MsgpackSerializer } from "wampy/MsgpackSerializer.js";
import WebSocket from "ws";

import { settings } from "./checks.mjs";

const message = (args, kwargs, details) => ({ args: args ?? [], kwargs: kwargs ?? {}, details });
const failure = (uri, args, kwargs) => ({ uri, args: args ?? [], kwargs: kwargs ?? {} });

export async function joinAutobahn(transport, Serializer, { realm = settings.realm, answer, ...login }) {
  const connection = new autobahn.Connection({
    ...login, realm, max_retries: 0, retry_if_unreachable: false,
    transports: [transport], serializers: [new Serializer()],
    on_user_error: () => {}, // it would print each error that a callee means to raise
    onchallenge: (_, method, extra) => answer(method, extra),
  });
  const [session, welcome] = await new Promise((resolve, reject) => {
    connection.onopen = (...opened) => resolve(opened);
    connection.onclose = (how, details) => void reject(failure(details.reason ?? how));
    connection.open();
  });
  const settle = (promise) => Promise.resolve(promise).catch((error) => {
    throw error instanceof autobahn.Error ? failure(error.error, error.args, error.kwargs) : error;
  });
  const result = (value) => (value instanceof autobahn.Result
    ? message(value.args, value.kwargs) : message(value === null ? [] : [value]));
  return {
    id: session.id,
    welcome,
    protocol: connection.transport.info.protocol,
    async subscribe(topic, receive, options) {
      const subscription = await settle(session.subscribe(topic, (...event) => receive(message(...event)), options));
      return () => settle(subscription.unsubscribe());
    },
    publish: (topic, { args = [], kwargs = {} }, options) =>
      settle(session.publish(topic, args, kwargs, { acknowledge: true, ...options })),
    async register(procedure, serve, options) {
      const registration = await settle(session.register(procedure, async (args, kwargs, details) => {
        try {
          const reply = await serve(message(args, kwargs, details), (args) => details.progress(args));
          return new autobahn.Result(reply.args, reply.kwargs);
        } catch (error) {
          throw new autobahn.Error(error.uri, error.args, error.kwargs);
        }
      }, options));
      return () => settle(registration.unregister());
    },
    call(procedure, { args = [], kwargs = {} } = {}, { onProgress, ...options } = {}) {
      const call = session.call(procedure, args, kwargs, onProgress ? { ...options, receive_progress: true } : options);
      const outcome = call.then(result, null, (part) => onProgress(result(part)));
      return Object.assign(settle(outcome), { cancel: (mode) => call.cancel({ mode }) });
    },
    leave: () => new Promise((resolve) => {
      connection.onclose = () => void resolve();
      connection.close();
    }),
  };
}

export async function joinWampy(Serializer, { realm = settings.realm, url = settings.url, Socket = WebSocket, answer, ...login }) {
  let socket;
  const wampy = new Wampy(url, {
    ...login, realm, onChallenge: answer, autoReconnect: false, serializer: new Serializer(),
    ws: class extends Socket {
      constructor(...args) {
        super(...args);
        socket = this;
      }
    },
  });
  const settle = (promise) => promise.catch((error) => {
    throw error.errorUri ? failure(error.errorUri, error.argsList, error.argsDict) : error;
  });
  const received = ({ argsList, argsDict, details }) => message(argsList, argsDict, details);
  const payload = ({ args = [], kwargs = {} } = {}) => ({ argsList: args, argsDict: kwargs });
  const welcome = await settle(wampy.connect());
  return {
    id: Number(wampy.getSessionId()),
    welcome,
    protocol: socket.protocol,
    async subscribe(topic, receive, options) {
      const { subscriptionId } = await settle(wampy.subscribe(topic, (event) => receive(received(event)), options));
      return () => settle(wampy.unsubscribe(subscriptionId));
    },
    publish: (topic, event, options) => settle(wampy.publish(topic, payload(event), options)),
    async register(procedure, serve, options) {
      await settle(wampy.register(procedure, async (call) => {
        try {
          const progress = (args) => call.result_handler({ argsList: args, options: { progress: true } });
          return payload(await serve(received(call), progress));
        } catch (error) {
          throw { error: error.uri, ...payload(error) };
        }
      }, options));
      return () => settle(wampy.unregister(procedure));
    },
    call(procedure, question, { onProgress, ...options } = {}) {
      if (onProgress) options.progress_callback = (part) => onProgress(received(part));
      const call = wampy.call(procedure, payload(question), options);
      const { reqId } = wampy.getOpStatus();
      return Object.assign(settle(call).then(received), { cancel: (mode) => wampy.cancel(reqId, { mode }) });
    },
    leave: () => wampy.disconnect(),
  };
}

function client(library, serializer, join, transport = "") {
  return {
    library, serializer, name: [library, serializer, transport].filter(Boolean).join("-"),
    async join(login = {}) {
      const peer = await join(login);
      // Neither library knows binary in JSON, so there a program sees the specification's string.
      const bytes = (data) => (serializer === "json" ? "\0" + data.toString("base64") : data);
      return { ...this, ...peer, bytes };
    },
  };
}

const { JSONSerializer, MsgpackSerializer: AutobahnMsgpack, CBORSerializer } = autobahn.serializer;
const websocket = () => ({ type: "websocket", url: settings.url });
const rawsocket = () => ({ type: "rawsocket", host: "127.0.0.1", port: settings.rawSocketPort });

export const clients = [
  client("autobahn", "json", (login) => joinAutobahn(websocket(), JSONSerializer, login)),
  client("autobahn", "msgpack", (login) => joinAutobahn(websocket(), AutobahnMsgpack, login)),
  client("autobahn", "cbor", (login) => joinAutobahn(websocket(), CBORSerializer, login)),
  client("autobahn", "json", (login) => joinAutobahn(rawsocket(), JSONSerializer, login), "rawsocket"),
  client("wampy", "json", (login) => joinWampy(JsonSerializer, login)),
  client("wampy", "msgpack", (login) => joinWampy(MsgpackSerializer, login)),
  client("wampy", "cbor", (login) => joinWampy(CborSerializer, login)),
];

// Makes decoded values comparable: the libraries give binary as Buffer or as Uint8Array,
// and wampy gives every eight-byte MessagePack integer as a BigInt.
function plain(value) {
  if (typeof value === "bigint") return Number(value);
  if (value instanceof Uint8Array) return Buffer.from(value);
  if (Array.isArray(value)) return value.map(plain);
  if (value === null || typeof value !== "object") return value;
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, plain(item)]));
}

export const content = ({ args, kwargs }) => plain({ args, kwargs });
