// wampy over ws, which offers permessage-deflate, with the bytes on the wire counted.

import assert from "node:assert/strict";

import { Wampy } from "wampy";
import WebSocket from "ws";

import { check, settings } from "./checks.mjs";

const text = "the same few words, again and again; ".repeat(5000);

const offers = {
  "default offer": true,
  "no context takeover": { clientNoContextTakeover: true, serverNoContextTakeover: true },
  "small client window": { clientMaxWindowBits: 9 },
  "no offer": false,
};

for (const [name, perMessageDeflate] of Object.entries(offers)) {
  await check(name, async () => {
    let tcp;
    class Counted extends WebSocket {
      constructor(url, protocols) {
        super(url, protocols, { perMessageDeflate });
        this.once("upgrade", (response) => (tcp = response.socket));
      }
    }
    const wampy = new Wampy(settings.url, { realm: settings.realm, ws: Counted, autoReconnect: false });
    await wampy.connect();
    await wampy.register("com.example.echo", ({ argsList }) => ({ argsList }));
    // Later messages would be unreadable if the two ends disagreed about keeping context.
    for (const argument of [text, "short", text + "!", text]) {
      assert.deepEqual((await wampy.call("com.example.echo", [argument])).argsList, [argument]);
    }
    for (const bytes of [tcp.bytesRead, tcp.bytesWritten]) {
      assert.ok(perMessageDeflate ? bytes < text.length : bytes > 6 * text.length, `${bytes} bytes on the wire`);
    }
    await wampy.disconnect();
  });
}
