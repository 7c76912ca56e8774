// Takes examples/oidc through Chromium, with npm's oidc-provider as the provider. The router
// and this script need each other's ports: it prints its own, then reads the router's URL.

import assert from "node:assert/strict";
import { once } from "node:events";
import fs from "node:fs";
import http from "node:http";
import https from "node:https";
import { text } from "node:stream/consumers";

import example from "../../../examples/oidc/main.js";
import { withPage } from "./browser.mjs";
import { check, settings } from "./checks.mjs";

const streams = 20;
const providerServer = http.createServer();
const pageServer = https.createServer({ cert: fs.readFileSync(settings.certFile), key: fs.readFileSync(settings.keyFile) });
await Promise.all([providerServer, pageServer].map((server) => once(server.listen(0, "127.0.0.1"), "listening")));
// The provider is on another site than the page and the router, as it would be in life.
const issuer = `http://127.0.0.1:${providerServer.address().port}`;
const page = `https://localhost:${pageServer.address().port}`;
console.log(JSON.stringify({ issuer, page }));
const router = await text(process.stdin);

const provider = await example.newProvider({ issuer, router, page });
providerServer.on("request", provider.callback());
pageServer.on("request", example.pageHandler(router));
const renewedTwice = new Promise((resolve) => {
  let renewals = 0;
  provider.on("grant.success", ({ oidc }) => oidc.params.grant_type === "refresh_token" && ++renewals === 2 && resolve());
});

// Runs in the page. Over HTTP/1.1 the browser would stall at the sixth stream.
async function openStreams({ router, streams }) {
  const { WampHttpSocket } = await import("./patchbay-http.js");
  const [WELCOME, GOODBYE, SUBSCRIBED, EVENT] = [2, 6, 33, 36];
  Object.assign(globalThis, { heard: [], farewells: [] });
  await Promise.all(Array.from({ length: streams }, () => new Promise((resolve, reject) => {
    const socket = new WampHttpSocket(`${router}/wamp/sse`, undefined, { credentials: "include" });
    socket.onopen = () => socket.send(`[1,"com.example.chat",{"authmethods":["cookie"],"roles":{"subscriber":{}}}]`);
    socket.onclose = ({ reason }) => reject(new Error(`closed: ${reason}`));
    socket.onmessage = ({ data }) => {
      const message = JSON.parse(data);
      if (message[0] === WELCOME) socket.send(`[32,1,{},"com.example.said"]`);
      if (message[0] === SUBSCRIBED) resolve();
      if (message[0] === EVENT) globalThis.heard.push(message[4][0]);
      if (message[0] === GOODBYE) globalThis.farewells.push(message[2]);
    };
  })));
}

await withPage({ ignoreHTTPSErrors: true }, async (tab, errors) => {
  const context = tab.context(), other = await context.newPage();
  other.on("pageerror", (error) => errors.push(error));
  const cookies = async () => (await context.cookies(router)).filter(({ name }) => name.startsWith("bondy_"));
  const loggedIn = (where) => where.getByText("Logged in as ingrid (staff), over sse.").waitFor();
  const say = async (words) => {
    await tab.waitForFunction(() => document.querySelector("input").value === "");
    await tab.getByLabel("Message").fill(words);
    await tab.getByRole("button").click();
  };

  await check("login, SSE session and call", async () => {
    await tab.goto(page);
    await tab.getByText("Log in", { exact: true }).click();
    await tab.locator("[name=login]").fill("Ingrid");
    await tab.locator("[name=password]").fill("anything");
    await tab.getByRole("button", { name: "Sign-in" }).click();
    await tab.getByRole("button", { name: "Continue" }).click();
    await loggedIn(tab);
    assert.deepEqual((await cookies()).map((c) => [c.name, c.httpOnly, c.secure, c.sameSite]).sort(), [
      ["bondy_csrf_com.example.chat", false, true, "Lax"],
      ["bondy_ticket_com.example.chat", true, true, "Lax"],
    ]);
  });

  await check("event", async () => {
    await other.goto(page);
    await loggedIn(other);
    await say("<b>hello</b>");
    assert.equal(await other.getByRole("listitem").textContent(), "ingrid: <b>hello</b>");
  });

  await check("the cookie is refused without the CSRF token", async () => {
    const status = await tab.evaluate(async (url) => (await fetch(url, { method: "POST", credentials: "include" })).status, `${router}/wamp/sse/open`);
    assert.equal(status, 403);
  });

  await check("20 streams share one HTTP/2 connection", async () => {
    const devtools = await context.newCDPSession(other), opened = [];
    devtools.on("Network.responseReceived", ({ response }) => response.mimeType === "text/event-stream" && opened.push(response));
    await devtools.send("Network.enable");
    await other.evaluate(openStreams, { router, streams });
    await say("to all");
    await other.waitForFunction((count) => globalThis.heard.length >= count, streams, { polling: 20 });
    assert.deepEqual(await other.evaluate(() => globalThis.heard), Array(streams).fill("ingrid: to all"));
    assert.deepEqual(opened.map(({ protocol, connectionId }) => [protocol, connectionId]), Array(streams).fill(["h2", opened[0].connectionId]));
  });

  await check("rotating refresh tokens", () => renewedTwice);

  await check("logout ends every stream and the provider's session", async () => {
    await tab.getByText("Log out").click();
    await tab.getByRole("button", { name: "Yes, sign me out" }).click();
    await tab.getByText("Not logged in.").waitFor();
    assert.deepEqual(await cookies(), []);
    await other.getByText("The session has ended.").waitFor();
    await other.waitForFunction((count) => globalThis.farewells.length >= count, streams, { polling: 20 });
    assert.deepEqual(await other.evaluate(() => globalThis.farewells), Array(streams).fill("patchbay.close.access_revoked"));
    await tab.getByText("Log in", { exact: true }).click();
    await tab.locator("[name=password]").waitFor();
    assert.deepEqual(errors, []);
  });
});

for (const server of [providerServer, pageServer]) server.close().closeAllConnections();
